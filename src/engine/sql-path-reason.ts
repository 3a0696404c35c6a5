/** Thrown on any doubt that an index's answer would be PostgreSQL's. EXPLAIN shows the message. */
export class SqlPathReason extends Error {}
