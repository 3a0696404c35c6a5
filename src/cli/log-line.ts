/** One line of the sidecar's log: a JSON object, with any password in it masked. */
export function logLine(level: string, message: string, fields: object = {}): string {
  const head = { time: new Date().toISOString(), level, message };
  // The head comes first in the line, and no field can replace it.
  return `${JSON.stringify({ ...head, ...fields, ...head }, withoutSecrets)}\n`;
}

function withoutSecrets(key: string, value: unknown): unknown {
  if (/password/i.test(key)) return '***';
  if (typeof value === 'bigint') return String(value);
  const text = value instanceof Error ? value.message : value;
  if (typeof text !== 'string') return text;
  return text
    .replace(/(:\/\/[^\s:/]*:)\S*@/g, '$1***@')
    .replace(/(password\s*=\s*)('(\\.|[^'\\])*'|[^\s&]+)/gi, '$1***');
}
