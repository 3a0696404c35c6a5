/** A problem that the person at the terminal can fix. Its message is one line and ends with the remedy. */
export class Failure extends Error {
  override readonly name = 'Failure';
}
