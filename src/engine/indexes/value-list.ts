import { type Datum, exactDatum } from '../../postgres/datum.js';

const BLOCK = 1 << 16;

/** Numbers in blocks, so that growing never copies them. */
class NumberList {
  length = 0;
  readonly #blocks: Float64Array[] = [];
  #block = new Float64Array(256);
  #used = 0;

  push(value: number): void {
    if (this.#used === this.#block.length) {
      this.#blocks.push(this.#block);
      this.#block = new Float64Array(Math.min(4 * this.#used, BLOCK));
      this.#used = 0;
    }
    this.#block[this.#used++] = value;
    this.length++;
  }

  /** Leaves the list empty. */
  drain(): Float64Array {
    const all = allocateColumn(this.length);
    let at = 0;
    for (const block of [...this.#blocks.splice(0), this.#block.subarray(0, this.#used)]) {
      all.set(block, at);
      at += block.length;
    }
    return all;
  }
}

/** In `scales`, tells a NaN from a NULL. */
const IS_NAN = -1;

/** One field's values, in about eight bytes each. */
export interface Values {
  /** The value, or an exact number's units; NaN for NULL. In the usual case there is nothing else. */
  readonly numbers: Float64Array;
  readonly isPlain: boolean;
  at(row: number): Datum;
}

export class ValueList {
  readonly #numbers = new NumberList();
  #scales?: NumberList;
  /** By row, the units that a float cannot hold. */
  readonly #wide: bigint[] = [];

  push(datum: Datum): void {
    if (datum === null) this.#add(NaN, 0);
    else if (typeof datum === 'number') this.#add(datum, Number.isNaN(datum) ? IS_NAN : 0);
    else {
      const units = Number(datum.units);
      if (!Number.isSafeInteger(units)) this.#wide[this.#numbers.length] = datum.units;
      this.#add(Number.isSafeInteger(units) ? units : 0, datum.scale);
    }
  }

  finish(): Values {
    const numbers = this.#numbers.drain();
    const scales = this.#scales?.drain();
    const wide = this.#wide;
    return {
      numbers,
      isPlain: !scales && wide.length === 0,
      at(row) {
        const scale = scales?.[row] ?? 0;
        if (wide[row] !== undefined) return { units: wide[row], scale };
        if (Number.isNaN(numbers[row])) return scale === IS_NAN ? NaN : null;
        return scale === 0 ? numbers[row] : exactDatum(BigInt(numbers[row]), scale);
      },
    };
  }

  #add(value: number, scale: number): void {
    if (scale !== 0 && !this.#scales) {
      this.#scales = new NumberList();
      while (this.#scales.length < this.#numbers.length) this.#scales.push(0);
    }
    this.#numbers.push(value);
    this.#scales?.push(scale);
  }
}

/** Large columns are shared with worker threads; small ones are cheaper to copy. */
export function allocateColumn(rows: number): Float64Array {
  return rows < BLOCK ? new Float64Array(rows) : new Float64Array(new SharedArrayBuffer(8 * rows));
}
