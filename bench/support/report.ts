import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { drawPlot, type Plot } from './plot.js';

type Value = string | number;

const page = new URL('../../docs/benchmarks.md', import.meta.url);

/** Prints what a suite measures and, when recording, writes it between its markers in docs/benchmarks.md. */
export class Report {
  /** Suites shrink their sizes when this is set. */
  readonly quick: boolean;
  readonly #recording: boolean;

  constructor({ quick = false, record = false }) {
    this.quick = quick;
    this.#recording = record;
  }

  /** Whole numbers are printed in full, others to three significant digits. */
  table(id: string, columns: readonly string[], rows: readonly (readonly Value[])[]): void {
    const table = markdownTable(columns, rows);
    console.log(`\n${id}\n${table}`);
    if (this.#recording) fill(id, table);
  }

  plot(id: string, plot: Plot): void {
    const svg = drawPlot(plot);
    console.log(`\n${id}: ${plot.title} (${plot.x.label}: ${plot.y.label})`);
    for (const { name, points } of plot.series) {
      console.log(`  ${name}  ${points.map((point) => point.map(show).join(': ')).join('; ')}`);
    }
    if (!this.#recording) return;
    mkdirSync(new URL('images', page), { recursive: true });
    writeFileSync(new URL(`images/${id}.svg`, page), svg);
    fill(id, `![${plot.title}](images/${id}.svg)`);
  }
}

function fill(id: string, content: string): void {
  const text = readFileSync(page, 'utf8');
  const [open, close] = [`<!-- ${id} -->`, `<!-- /${id} -->`];
  const [start, end] = [text.indexOf(open), text.indexOf(close)];
  if (start < 0 || end < start) {
    // The suite goes on: its other figures took minutes to measure.
    console.error(`Not recorded: add ${open} and ${close} to docs/benchmarks.md.`);
    process.exitCode = 1;
    return;
  }
  writeFileSync(page, `${text.slice(0, start)}${open}\n${content}\n${text.slice(end)}`);
}

function show(value: Value): string {
  if (typeof value === 'string') return value.replaceAll('|', '\\|');
  const whole = Number.isInteger(value) || Math.abs(value) >= 100;
  return value.toLocaleString(
    'en-US',
    whole ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 },
  );
}

function markdownTable(columns: readonly string[], rows: readonly (readonly Value[])[]): string {
  const cells = [columns, ...rows].map((row) => row.map(show));
  const numeric = columns.map((_, i) => rows.some((row) => typeof row[i] === 'number'));
  const widths = columns.map((_, i) => Math.max(3, ...cells.map((row) => row[i].length)));
  const [header, ...body] = cells.map((row) =>
    row.map((cell, i) => (numeric[i] ? cell.padStart(widths[i]) : cell.padEnd(widths[i]))),
  );
  const rule = widths.map((width, i) => (numeric[i] ? ':' : '').padStart(width, '-'));
  return [header, rule, ...body].map((row) => `| ${row.join(' | ')} |`).join('\n');
}
