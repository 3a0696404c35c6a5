// The entry for require(). Before 20.19, Node cannot require an ES module, so this pool imports the one
// engine there is in the background, and holds back its first connections until that is done.
import pg = require('pg');

import type * as esm from './index.js' with { 'resolution-mode': 'import' };

type ConnectCallback = Parameters<pg.Pool['connect']>[0];

namespace mosaic {
  export type MosaicPoolConfig = esm.MosaicPoolConfig;

  /** A `pg.Pool` that understands pg-mosaic's SQL, with no sidecar process. */
  export class MosaicPool extends pg.Pool {
    /** Owns the engine and lends us its kind of client. It opens no client of its own. */
    readonly #owner: Promise<esm.MosaicPool>;

    constructor(config: MosaicPoolConfig = {}) {
      super({ ...config, log: undefined });
      this.#owner = import('./index.js').then((module) => {
        const owner = new module.MosaicPool(config);
        Reflect.set(this, 'Client', Reflect.get(owner, 'Client'));
        return owner;
      });
    }

    /** Resolves when the indexes are loaded. Until then, mosaics run as plain SQL. */
    async ready(): Promise<void> {
      await (await this.#owner).ready();
    }

    override connect(): Promise<pg.PoolClient>;
    override connect(callback: ConnectCallback): void;
    override connect(callback?: ConnectCallback): Promise<pg.PoolClient> | undefined {
      if (!callback) return this.#owner.then(() => super.connect());
      this.#owner.then(
        () => super.connect(callback),
        (error) => callback(error, undefined, () => {}),
      );
      return undefined;
    }

    override end(): Promise<void>;
    override end(callback: (error?: Error) => void): void;
    override end(callback?: (error?: Error) => void): Promise<void> | undefined {
      const ended = this.#owner.then((owner) => super.end().then(() => owner.end()));
      if (!callback) return ended;
      ended.then(() => callback(), callback);
      return undefined;
    }
  }
}

export = mosaic;
