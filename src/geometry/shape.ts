// A shape is a run of float64 words: its parts, one after another, each as
//
//     kind, vertex count, x, y, x, y, ...
//
// Multi-geometries and collections are flattened. A ring repeats its first vertex at the end, and a
// polygon's holes follow its shell. An empty shape has no parts.

export const POINT = 0;
export const LINE = 1;
export const SHELL = 2;
export const HOLE = 3;

export const PART_HEADER = 2;

/** The shape in `words[start, end)`. */
export interface Shape {
  readonly words: Float64Array;
  readonly start: number;
  readonly end: number;
}
