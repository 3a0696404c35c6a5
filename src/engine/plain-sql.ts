import { Editor } from '../dialect/editor.js';
import { type CatalogFacts, rewriteMosaic } from '../dialect/rewrite.js';
import { contains, type Span } from '../dialect/source.js';
import type { MosaicSelect, RelationCall } from '../dialect/statement.js';
import { probedSpans } from '../dialect/type-probe.js';
import type { QueryContext } from './mosaic/context.js';
import { gatherFacts } from './mosaic/sql-path.js';
import {
  asFromItem,
  emptyRelation,
  type RelationFunction,
  type RelationRequest,
} from './relation-function.js';

export interface BoundCall {
  readonly function: RelationFunction;
  readonly request: RelationRequest;
}

/**
 * A statement as SQL that PostgreSQL can describe: mosaics rewritten, and our functions empty.
 * Rewriting a mosaic needs the types of its dimensions, which may in turn come from other mosaics.
 */
export class PlainSql {
  readonly editor: Editor;
  readonly #facts = new Map<MosaicSelect, CatalogFacts>();
  readonly #described = new Set<RelationCall>();

  constructor(
    private readonly context: QueryContext,
    private readonly calls: readonly BoundCall[],
  ) {
    this.editor = new Editor(context.query.source);
  }

  /** Makes `editor` able to copy the span. */
  async cover(span: Span): Promise<void> {
    for (const { function: fn, request } of this.calls) {
      const { call } = request;
      if (!contains(span, call.span) || this.#described.has(call)) continue;
      const empty = emptyRelation(await fn.columns(request), request.arguments.values());
      this.editor.replace(call.span, asFromItem(call, empty));
      this.#described.add(call);
    }
    for (const select of this.context.query.mosaics)
      if (contains(span, select.span)) await this.factsOf(select);
  }

  async factsOf(select: MosaicSelect): Promise<CatalogFacts> {
    const known = this.#facts.get(select);
    if (known) return known;
    for (const span of probedSpans(select)) await this.cover(span);
    const facts = await gatherFacts(this.context, this.editor, select);
    this.#facts.set(select, facts);
    this.editor.replace(select.span, (editor) => rewriteMosaic(editor, select, facts));
    return facts;
  }
}
