import { extent, format, line, scaleLinear, scaleLog, schemeObservable10 } from 'd3';

interface Axis {
  label: string;
  log?: boolean;
}

export interface Plot {
  title: string;
  x: Axis;
  y: Axis;
  series: { name: string; points: [number, number][] }[];
}

const frame = { left: 72, right: 552, top: 44, bottom: 324 };

/** A line chart as SVG. Points that a logarithmic axis cannot show are left out. */
export function drawPlot(plot: Plot): string {
  const fits = (value: number, axis: Axis) => Number.isFinite(value) && (!axis.log || value > 0);
  const series = plot.series.map(({ name, points }) => ({
    name,
    points: points.filter(([x, y]) => fits(x, plot.x) && fits(y, plot.y)),
  }));
  const all = series.flatMap(({ points }) => points);
  const x = scale(
    plot.x,
    all.map((point) => point[0]),
    [frame.left, frame.right],
  );
  const y = scale(plot.y, all.map((point) => point[1]).concat(plot.y.log ? [] : 0), [
    frame.bottom,
    frame.top,
  ]);
  const width = frame.right + 56 + 7 * Math.max(...series.map(({ name }) => name.length));

  const marks = series.flatMap(({ name, points }, i) => {
    const colour = schemeObservable10[i % schemeObservable10.length];
    const placed = points.map((point): [number, number] => [x.place(point[0]), y.place(point[1])]);
    const legendY = frame.top + 8 + 20 * i;
    return [
      `<path d="${line()(placed) ?? ''}" fill="none" stroke="${colour}" stroke-width="2"/>`,
      ...[...placed, [frame.right + 26, legendY]].map(
        ([cx, cy]) => `<circle cx="${cx}" cy="${cy}" r="3.5" fill="${colour}"/>`,
      ),
      text(frame.right + 36, legendY + 4, name, 'start'),
    ];
  });

  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="376" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="white"/>',
    `<g font-size="14" font-weight="bold">${text(16, 24, plot.title, 'start')}</g>`,
    ...x.ticks.flatMap(({ at, label }) => [
      `<path d="M${at},${frame.top}V${frame.bottom}" stroke="#e4e4e4"/>`,
      text(at, frame.bottom + 18, label, 'middle'),
    ]),
    ...y.ticks.flatMap(({ at, label }) => [
      `<path d="M${frame.left},${at}H${frame.right}" stroke="#e4e4e4"/>`,
      text(frame.left - 8, at + 4, label, 'end'),
    ]),
    text((frame.left + frame.right) / 2, frame.bottom + 40, plot.x.label, 'middle'),
    `<g transform="rotate(-90)">${text(-(frame.top + frame.bottom) / 2, 20, plot.y.label, 'middle')}</g>`,
    ...marks,
    '</svg>\n',
  ].join('\n');
}

function scale(axis: Axis, values: number[], range: [number, number]) {
  const domain = extent(values) as [number, number];
  const position = axis.log ? scaleLog(domain, range) : scaleLinear(domain, range).nice();
  const place = (value: number) => Math.round(position(value) * 10) / 10;
  const plain = (value: unknown) => format(Math.abs(value as number) < 1000 ? '~g' : '~s')(value as number);
  // A logarithmic scale blanks the labels that would crowd.
  const shown = position.tickFormat(7);
  const ticks = position.ticks(7).filter((value) => shown(value) !== '');
  return { place, ticks: ticks.map((value) => ({ at: place(value), label: plain(value) })) };
}

function text(x: number, y: number, content: string, anchor: string): string {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x}" y="${y}" text-anchor="${anchor}">${escaped}</text>`;
}
