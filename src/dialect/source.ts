import { hasSqlDetails, parseSync, type RawStmt, type ScanToken, scanSync } from 'libpg-query';
import { MosaicError, SqlState } from '../error.js';
import { characterCount, Sql } from './sql.js';

export { loadModule as loadParser } from 'libpg-query';

export interface Token {
  readonly text: string;
  /** The text with ASCII letters in lower case. Quotes stay, so a quoted name never equals a keyword. */
  readonly word: string;
  readonly isName: boolean;
  /** Offsets of the start: PostgreSQL's parser counts bytes, its errors characters, and strings UTF-16 units. */
  readonly byte: number;
  readonly character: number;
  readonly unit: number;
  /** For a bracket, the index of the matching one. */
  partner?: number;
}

/** The tokens from `start` up to, but not including, `end`. */
export interface Span {
  readonly start: number;
  readonly end: number;
}

/** Blanks a span for the parser and writes `text` at its start, so that every byte offset stays put. */
export interface Mask extends Span {
  readonly text?: string;
}

const CLOSERS: Readonly<Record<string, string>> = { ')': '(', ']': '[' };

/** A user's SQL text, cut into tokens by PostgreSQL's own scanner. */
export class Source {
  readonly tokens: Token[] = [];
  readonly #text: string;
  readonly #bytes: Buffer;
  readonly #scanned: string;
  readonly #tokenAtByte = new Map<number, number>();

  /** Undefined when the scanner rejects the text. */
  static scan(text: string, standardConformingStrings: boolean): Source | undefined {
    // libpg-query cannot report control characters, and knows only standard strings. Stand-ins of
    // the same length keep the token boundaries.
    let scanned = text.replace(/[^\t\n\r -\uffff]/g, ' ');
    if (!standardConformingStrings) scanned = scanned.replace(/\\[\\']/g, '__');
    try {
      return new Source(text, scanned, scanSync(scanned).tokens);
    } catch {
      return undefined;
    }
  }

  private constructor(text: string, scanned: string, tokens: readonly ScanToken[]) {
    this.#text = text;
    this.#scanned = scanned;
    this.#bytes = Buffer.from(text);
    const ascii = this.#bytes.length === text.length;
    const slice = (from: number, to: number): string =>
      ascii ? text.slice(from, to) : this.#bytes.toString('utf8', from, to);
    const open: number[] = [];
    let byte = 0;
    let character = 0;
    let unit = 0;
    for (const { start, end, tokenName, keywordKind } of tokens) {
      if (tokenName === 'C_COMMENT' || tokenName === 'SQL_COMMENT') continue;
      const passed = slice(byte, start);
      byte = start;
      unit += passed.length;
      character += ascii ? passed.length : characterCount(passed);
      const own = slice(start, end);
      const word = ascii ? own.toLowerCase() : own.replace(/[A-Z]+/g, (upper) => upper.toLowerCase());
      const isName = tokenName === 'IDENT' || keywordKind > 0;
      const index = this.tokens.push({ text: own, word, isName, byte, character, unit }) - 1;
      this.#tokenAtByte.set(byte, index);
      if (word === '(' || word === '[') open.push(index);
      else if (open.length > 0 && CLOSERS[word] === this.word(open[open.length - 1])) {
        const partner = open.pop() as number;
        this.tokens[partner].partner = index;
        this.tokens[index].partner = partner;
      }
    }
  }

  get all(): Span {
    return { start: 0, end: this.tokens.length };
  }

  /** Empty beyond either end of the text. */
  word(index: number): string {
    return this.tokens[index]?.word ?? '';
  }

  /** Like `word`, but empty for a keyword that serves as a name, as in `t.from` or `AS order`. */
  keyword(index: number): string {
    const before = this.word(index - 1);
    const named = before === '.' || (before === 'as' && this.word(index) !== 'select');
    return named && this.tokens[index]?.isName ? '' : this.word(index);
  }

  has(index: number, ...words: string[]): boolean {
    return words.every((word, i) => this.word(index + i) === word);
  }

  /** The identifier that a token spells, if it is one. */
  name(index: number): string | undefined {
    const token = this.tokens[index];
    if (!token?.isName) return undefined;
    return token.text.startsWith('"') ? token.text.slice(1, -1).replaceAll('""', '"') : token.word;
  }

  /** The token at a location in the syntax tree. */
  indexAt(location: number | undefined): number {
    return this.#tokenAtByte.get(location ?? 0) ?? -1;
  }

  /** The index after this token, or after its partner if it opens a bracket. */
  after(index: number): number {
    return Math.max(index, this.tokens[index]?.partner ?? index) + 1;
  }

  /** The index before this token, or before its partner if it closes a bracket. */
  before(index: number): number {
    return Math.min(index, this.tokens[index]?.partner ?? index) - 1;
  }

  /** The first token of the span, outside any brackets, that passes the test; else the span's end. */
  find(span: Span, test: (index: number) => boolean): number {
    let index = span.start;
    while (index < span.end && !test(index)) index = this.after(index);
    return Math.min(index, span.end);
  }

  /** Cuts a list at its own commas. */
  split(span: Span): Span[] {
    const items: Span[] = [];
    for (let start = span.start; start <= span.end; ) {
      const end = this.find({ start, end: span.end }, (i) => this.word(i) === ',');
      items.push({ start, end });
      start = end + 1;
    }
    return items;
  }

  /** The span's text as it was written, comments within it included. */
  copy({ start, end }: Span): Sql {
    if (end <= start) return Sql.join([]);
    const first = this.tokens[start];
    const last = this.tokens[end - 1];
    return Sql.copied(this.#text.slice(first.unit, last.unit + last.text.length), first.character);
  }

  /** A token's 1-based position in characters, as errors report it. */
  position(index: number): number {
    return (this.tokens[index]?.character ?? characterCount(this.#text)) + 1;
  }

  error(code: string, index: number, message: string, hint?: string): MosaicError {
    return new MosaicError(code, message, { position: this.position(index), hint });
  }

  syntaxError(index: number, hint?: string): MosaicError {
    const token = this.tokens[index];
    const place = token ? `at or near "${token.text}"` : 'at end of input';
    return this.error(SqlState.syntaxError, index, `syntax error ${place}`, hint);
  }

  /** Runs PostgreSQL's parser on the text as the masks leave it. */
  parse(masks: readonly Mask[], hint?: string): RawStmt[] {
    const bytes = Buffer.from(this.#scanned);
    for (const { start, end, text = '' } of masks) {
      if (end <= start) continue;
      const last = this.tokens[end - 1];
      bytes.fill(' ', this.tokens[start].byte, last.byte + Buffer.byteLength(last.text));
      bytes.write(text, this.tokens[start].byte);
    }
    const masked = bytes.toString();
    try {
      return parseSync(masked).stmts ?? [];
    } catch (error) {
      if (!hasSqlDetails(error)) {
        throw new MosaicError(SqlState.statementTooComplex, 'statement is too complex to parse', {
          hint: 'Nest its expressions less deeply.',
        });
      }
      const byte = Buffer.byteLength([...masked].slice(0, error.sqlDetails?.cursorPosition).join(''));
      const index = this.#tokenAtByte.get(byte) ?? this.#afterLastUnmasked(masks);
      if (error.message.startsWith('syntax error')) throw this.syntaxError(index, hint);
      throw this.error(SqlState.syntaxError, index, error.message, hint);
    }
  }

  /** The parser met the end of its input, which is where the blanks at the end of the text begin. */
  #afterLastUnmasked(masks: readonly Mask[]): number {
    return masks.find((mask) => mask.end === this.tokens.length && !mask.text)?.start ?? this.tokens.length;
  }
}

export function contains(outer: Span, inner: Span): boolean {
  return outer.start <= inner.start && inner.end <= outer.end;
}
