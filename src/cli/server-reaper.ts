// A process that stops a throwaway server and deletes its folder once its standard input closes.
// The system closes that pipe however the parent ends, so even kill -9 leaves nothing behind.
import { spawnSync } from 'node:child_process';
import { rmSync } from 'node:fs';

export interface ReaperOrders {
  readonly folder: string;
  readonly pgCtl: string;
  readonly data: string;
  readonly owner?: { readonly uid: number; readonly gid: number };
}

const { folder, pgCtl, data, owner }: ReaperOrders = JSON.parse(process.argv[2]);

// A supervisor may signal every process at once. The parent's end is the only cue.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});

process.stdin.resume().on('close', () => {
  spawnSync(pgCtl, ['stop', '--pgdata', data, '--mode', 'immediate'], { ...owner, cwd: folder });
  rmSync(folder, { recursive: true, force: true, maxRetries: 10 });
});
