import { loadModule } from 'libpg-query';
import pg from 'pg';
import type { ClientSettings, Interpreter, ScriptStatement } from './contract.js';
import type { Log } from './log.js';

export type { Log };

export interface EngineOptions {
  readonly connection: pg.ClientConfig;
  readonly memory?: number;
  readonly indexes?: boolean;
  readonly log?: Log;
}

export class Engine implements Interpreter {
  constructor(readonly options: EngineOptions) {}

  async start(): Promise<void> {
    await loadModule();
    const client = new pg.Client(this.options.connection);
    await client.connect();
    await client.end();
  }

  async ready(): Promise<void> {}

  async close(): Promise<void> {}

  interpret(_text: string, _client: ClientSettings): ScriptStatement[] | undefined {
    return undefined;
  }
}
