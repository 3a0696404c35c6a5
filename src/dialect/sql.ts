/** A run of SQL text: generated, or copied from `origin`, a 0-based character offset in the user's text. */
interface Piece {
  readonly text: string;
  readonly origin?: number;
}

/** SQL assembled from generated text and the user's own, which can map error positions back to the latter. */
export class Sql {
  readonly text: string;
  readonly #pieces: readonly Piece[];

  private constructor(pieces: readonly Piece[]) {
    this.#pieces = pieces;
    this.text = pieces.map((piece) => piece.text).join('');
  }

  static copied(text: string, origin: number): Sql {
    return new Sql([{ text, origin }]);
  }

  /** Strings are taken as SQL, never quoted. */
  static join(parts: readonly Fragment[], separator = ''): Sql {
    const pieces = parts.flatMap((part, i): readonly Piece[] => {
      const own = part instanceof Sql ? part.#pieces : [{ text: String(part) }];
      return i > 0 && separator ? [{ text: separator }, ...own] : own;
    });
    return new Sql(pieces);
  }

  /** Where a 1-based character position in `text` lies in the user's text, unless it was generated. */
  originalPosition(position: number): number | undefined {
    let rest = position;
    for (const { text, origin } of this.#pieces) {
      const length = characterCount(text);
      if (rest <= length) return origin === undefined ? undefined : origin + rest;
      rest -= length;
    }
    // "At end of input" points just past the last character.
    const last = this.#pieces.at(-1);
    return last?.origin === undefined ? undefined : last.origin + characterCount(last.text) + 1;
  }
}

export type Fragment = Sql | string | number;

/** Tagged template for `Sql`. Values are pasted as they are: quote with `identifier` and `literal`. */
export function sql(strings: TemplateStringsArray, ...values: Fragment[]): Sql {
  return Sql.join(strings.flatMap((text, i) => (i < values.length ? [text, values[i]] : [text])));
}

export function identifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** A string constant that means the same whatever standard_conforming_strings is. */
export function literal(value: string): string {
  const quoted = `'${value.replaceAll("'", "''")}'`;
  return value.includes('\\') ? `E${quoted.replaceAll('\\', '\\\\')}` : quoted;
}

/** PostgreSQL counts code points where JavaScript counts UTF-16 units. */
export function characterCount(text: string): number {
  return text.length - (text.match(/[\uDC00-\uDFFF]/g)?.length ?? 0);
}
