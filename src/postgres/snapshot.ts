/** A pg_snapshot: which transactions had finished at some moment. Their 64-bit ids fit a number. */
export class Snapshot {
  readonly xmin: number;
  readonly xmax: number;
  readonly inProgress: ReadonlySet<number>;

  constructor(readonly text: string) {
    const [xmin, xmax, inProgress] = text.split(':');
    this.xmin = Number(xmin);
    this.xmax = Number(xmax);
    this.inProgress = new Set(inProgress ? inProgress.split(',').map(Number) : []);
  }

  sees(xid: number): boolean {
    return xid < this.xmin || (xid < this.xmax && !this.inProgress.has(xid));
  }

  /** Whether it sees everything that the other does. */
  covers(other: Snapshot): boolean {
    if (other.xmax > this.xmax) return false;
    for (const xid of this.inProgress) if (other.sees(xid)) return false;
    return true;
  }
}
