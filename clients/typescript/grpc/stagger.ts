import type { ExchangeRequest, ExchangeResponse } from "../../../proto/gen/oncecache/v1/cache_pb.js";
import type { CacheError } from "../error.js";
import type { StreamListener } from "../exchange/transport.js";

type Listener = Pick<StreamListener, "message" | "closed">;

/** For fewer answers, a second message costs more than it saves. */
const MIN_ANSWERS = 32;
const MIN_SHARE_OF_CALLS = 0.75;

/** The two messages that the coordinator could have sent in place of one. */
function halves(response: ExchangeResponse): [ExchangeResponse, ExchangeResponse] {
  const { answers } = response;
  const middle = answers.length >> 1;
  return [
    { ...response, answers: answers.slice(0, middle), chunks: [], fencedLeases: [], heartbeat: undefined },
    {
      ...response,
      answers: answers.slice(middle),
      welcome: undefined,
      events: [],
      chunkCredit: 0,
      acknowledgeNow: false,
    },
  ];
}

/**
 * Callers who are answered together ask again together, and then the client and the coordinator each sit idle while
 * the other works. So a message that answers nearly all calls is passed on in two halves, with time between them for
 * the first half's next requests to leave. From then on the two groups take turns by themselves.
 */
export class Stagger implements Listener {
  readonly #listener: Listener;
  #unanswered = 0;
  /** What has arrived, in order, while a second half waits: at most what two turns of the event loop can read. */
  #held: (() => void)[] | undefined;

  constructor(listener: Listener) {
    this.#listener = listener;
  }

  sent({ operations }: ExchangeRequest): void {
    this.#unanswered += operations.length;
  }

  message(response: ExchangeResponse): void {
    const count = response.answers.length;
    const split = count >= MIN_ANSWERS && count >= MIN_SHARE_OF_CALLS * this.#unanswered;
    this.#unanswered -= count;
    if (this.#held !== undefined) this.#held.push(() => this.#listener.message(response));
    else if (split) this.#split(response);
    else this.#listener.message(response);
  }

  closed(error: CacheError): void {
    if (this.#held !== undefined) this.#held.push(() => this.#listener.closed(error));
    else this.#listener.closed(error);
  }

  #split(response: ExchangeResponse): void {
    const [first, second] = halves(response);
    const held = [(): void => this.#listener.message(second)];
    this.#held = held;
    // The first half's requests are written by the end of the next turn at the latest.
    setImmediate(setImmediate, () => {
      this.#held = undefined;
      for (const pass of held) pass();
    });
    this.#listener.message(first);
  }
}
