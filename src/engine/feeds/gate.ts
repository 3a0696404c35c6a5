/** Lets up to `capacity` tasks run at once, or one that wants the gate to itself, in order of arrival. */
export class Gate {
  #used = 0;
  readonly #waiting: { readonly weight: number; readonly admit: () => void }[] = [];

  constructor(private readonly capacity = 2 ** 30) {}

  shared<Result>(task: () => Promise<Result>): Promise<Result> {
    return this.#run(1, task);
  }

  exclusive<Result>(task: () => Promise<Result>): Promise<Result> {
    return this.#run(this.capacity, task);
  }

  async #run<Result>(weight: number, task: () => Promise<Result>): Promise<Result> {
    await new Promise<void>((admit) => {
      this.#waiting.push({ weight, admit });
      this.#admit();
    });
    try {
      return await task();
    } finally {
      this.#used -= weight;
      this.#admit();
    }
  }

  #admit(): void {
    while (this.#waiting.length > 0 && this.#used + this.#waiting[0].weight <= this.capacity) {
      this.#used += this.#waiting[0].weight;
      this.#waiting.shift()?.admit();
    }
  }
}
