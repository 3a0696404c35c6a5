import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join as joinPath } from 'node:path';
import { ShapeDecoder } from '../../src/geometry/decode.js';
import { LEFT, RIGHT } from '../../src/join/inputs.js';
import { type JoinOptions, SpatialJoin } from '../../src/join/spatial-join.js';
import { type Shape, wkb } from '../geometry/shapes.js';

/** A join that has been given two lists of WKB values, with their positions as ids. */
export function loadJoin(left: Buffer[], right: Buffer[], options: Partial<JoinOptions> = {}) {
  const join = new SpatialJoin({
    predicate: 'intersects',
    distance: 0,
    method: 'auto',
    order: 'adaptive',
    memory: 2 ** 28,
    temporaryPath: joinPath(tmpdir(), randomUUID()),
    ...options,
  });
  const decoder = new ShapeDecoder();
  const id = Buffer.alloc(4);
  for (const side of [LEFT, RIGHT] as const) {
    for (const [position, value] of [left, right][side].entries()) {
      decoder.decode('wkb', new DataView(value.buffer), value.byteOffset, value.byteOffset + value.length);
      id.writeInt32LE(position);
      join.inputs.add(side, decoder, id, 0, id.length);
    }
  }
  return join;
}

/** The positions of the matching pairs, as sorted "left right" strings. */
export function runJoin(left: Shape[], right: Shape[], options: Partial<JoinOptions> = {}) {
  const join = loadJoin(left.map(wkb), right.map(wkb), options);
  const { buffer } = join.inputs;
  const ids = new DataView(buffer.words.buffer);
  const id = (row: number) => ids.getInt32(8 * buffer.shapeEnd(row), true);
  const pairs: string[] = [];
  try {
    const statistics = join.run((l, r) => pairs.push(`${id(l)} ${id(r)}`));
    return { pairs: pairs.sort(), statistics };
  } finally {
    join.close();
  }
}
