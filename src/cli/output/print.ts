/** Writes lines to standard output in large pieces, no faster than it takes them. */
export async function print(lines: Iterable<string>): Promise<void> {
  const write = (text: string) => new Promise((resolve) => process.stdout.write(text, resolve));
  let piece = '';
  for (const line of lines) {
    piece += `${line}\n`;
    if (piece.length < 65_536) continue;
    await write(piece);
    piece = '';
  }
  await write(piece);
}
