import { setPriority } from 'node:os';

/** For a worker thread that builds: queries come first. Only on Linux is a priority the thread's own. */
export function yieldToQueries(): void {
  try {
    if (process.platform === 'linux') setPriority(10);
  } catch {
    // It was lower already.
  }
}
