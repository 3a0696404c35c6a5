import { PassThrough } from 'node:stream';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FrameReader } from '../../../src/postgres/wire/frame-reader.js';
import { Outbox } from '../../../src/postgres/wire/outbox.js';
import { frame, int32 } from '../../support/wire-client.js';

const STREAMED = 'd'.charCodeAt(0);

test('finds the same messages wherever the chunks are cut', () => {
  const messages = fc.array(
    fc
      .tuple(fc.constantFrom('Q', 'd'), fc.uint8Array())
      .map(([type, body]) => frame(type, Buffer.from(body))),
  );
  const property = fc.property(
    messages,
    fc.infiniteStream(fc.integer({ min: 1, max: 30 })),
    (sent, sizes) => {
      const bytes = Buffer.concat(sent);
      const reader = new FrameReader((type) => type === STREAMED);
      const received: Buffer[] = [];
      for (let offset = 0; offset < bytes.length; ) {
        const chunk = bytes.subarray(offset, offset + sizes.next().value);
        offset += chunk.length;
        reader.push(chunk);
        while (reader.next()) {
          if (reader.type !== STREAMED) {
            expect(reader.continues || reader.midFrame).toBe(false);
            reader.unread();
            reader.next();
          }
          received.push(
            reader.continues ? Buffer.concat([received.pop() as Buffer, reader.frame]) : reader.frame,
          );
        }
      }
      expect(received).toEqual(sent);
      expect(reader.buffered).toBe(0);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 300 });
});

test.each([
  [3, '08P01'],
  [-1, '08P01'],
  [100, '54000'],
])('refuses a length of %i from the header alone', (length, code) => {
  const reader = new FrameReader(() => false, 100);
  reader.push(Buffer.concat([Buffer.from('Q'), int32(length)]));
  expect(() => reader.next()).toThrow(expect.objectContaining({ code }));
});

test('a chunk that is relayed whole is not copied', () => {
  const chunk = Buffer.concat([frame('H'), frame('S'), frame('d', Buffer.alloc(9)).subarray(0, 8)]);
  const reader = new FrameReader((type) => type === STREAMED);
  const stream = new PassThrough({ objectMode: true });
  const outbox = new Outbox(stream, () => {});
  reader.push(chunk);
  while (reader.next()) outbox.relay(reader);
  outbox.flush();
  expect(stream.read()).toBe(chunk);
});
