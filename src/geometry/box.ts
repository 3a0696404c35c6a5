/** A closed rectangle with sides parallel to the axes. It may have no width or no height. */
export interface Box {
  readonly xmin: number;
  readonly ymin: number;
  readonly xmax: number;
  readonly ymax: number;
}
