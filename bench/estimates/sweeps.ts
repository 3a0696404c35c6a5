// The experiments of Kim and Bae's section 4: `within`, with error as a percentage of all rows.
import { seededRandom } from '../support/random.js';
import type { Report } from '../support/report.js';
import { boxAt, exactCount, flatten, mean, staticHistogram } from './workload.js';

const ROWS = 10_000;
const PARTITIONS = ['equi-width', 'equi-depth'];

export async function sweeps(report: Report): Promise<void> {
  const random = seededRandom(2);
  const uniform = () => 100 * random();
  // The paper gives each normal distribution a variance of 30.
  const normal = (centre: number) => () =>
    centre + Math.sqrt(-2 * 30 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
  const positions = { uniform, normal: normal(50) };
  const sizes = { small: normal(20), large: normal(80), any: uniform };

  const boxes = (count: number, position: () => number, size: () => number) =>
    Array.from({ length: count }, () =>
      boxAt(position(), position(), Math.abs(size()) / 2, Math.abs(size()) / 2),
    );

  /** Makes a table and its windows, and returns the error of a histogram's options on them. */
  const experiment = (position = uniform, size = uniform, windowSize = uniform) => {
    const rows = flatten(boxes(ROWS, position, size));
    const windows = boxes(report.quick ? 200 : 1000, uniform, windowSize);
    const truths = windows.map((window) => exactCount(rows, 'within', window));
    return async (options: object) => {
      const histogram = await staticHistogram(rows, options);
      const errors = windows.map((window, i) => histogram.estimate('within', window).estimate - truths[i]);
      return (100 * mean(errors.map(Math.abs))) / ROWS;
    };
  };

  const errorOf = experiment();
  const sweep = async (id: string, label: string, values: number[], options: (value: number) => object) => {
    const series = [];
    for (const partition of PARTITIONS) {
      for (const transform of ['corner', 'centre']) {
        const points: [number, number][] = [];
        for (const value of values)
          points.push([value, await errorOf({ partition, transform, ...options(value) })]);
        series.push({ name: `${partition}, ${transform}`, points });
      }
    }
    const x = { label, log: id === 'estimates-samples' };
    report.plot(id, {
      title: `Error by ${label.toLowerCase()}`,
      x,
      y: { label: 'Error (% of rows)' },
      series,
    });
  };
  await sweep('estimates-samples', 'Sample size', [99, 385, 588, 1000, 2000, 5000], (sample) => ({
    sample,
    splits: 6,
  }));
  await sweep('estimates-splits', 'Splits', [1, 2, 3, 4, 5, 6], (splits) => ({ sample: 588, splits }));
  await sweep('estimates-splits-all', 'Splits, all rows', [1, 2, 3, 4, 5, 6], (splits) => ({ splits }));

  const table: (string | number)[][] = [];
  const compare = async (labels: string[], error: typeof errorOf, sample: number) => {
    const options = [...PARTITIONS.map((partition) => ({ partition, splits: 4, sample })), { sample }, {}];
    table.push([...labels, sample, ...(await Promise.all(options.map(error)))]);
  };
  for (const [positionName, position] of Object.entries(positions)) {
    for (const [sizeName, size] of Object.entries(sizes)) {
      await compare([positionName, sizeName, 'any'], experiment(position, size), 588);
    }
  }
  for (const [name, size] of Object.entries(sizes)) {
    await compare(['uniform', 'any', name], experiment(uniform, uniform, size), 1000);
  }
  report.table(
    'estimates-distributions',
    [
      'Centres',
      'Boxes',
      'Windows',
      'Sample',
      'Equi-width (%)',
      'Equi-depth (%)',
      'Adaptive (%)',
      'Adaptive, all rows (%)',
    ],
    table,
  );
}
