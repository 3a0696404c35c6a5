/** Receives operational events. Fields never hold passwords or row values. */
export type Log = (level: 'info' | 'warn' | 'error', message: string, fields?: object) => void;
