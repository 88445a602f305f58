// grpc-js keeps its sockets to itself: an open stream holds the process alive, and a connect to a silent address
// cannot be abandoned. A resolver and credentials of our own are the two hooks it offers that reach them.
import { isIP, type Socket } from "node:net";
import { connect as connectTls, type SecureContext } from "node:tls";
import { CallCredentials, ChannelCredentials, type ChannelOptions, Client, experimental } from "@grpc/grpc-js";
import { MAX_BATCH_BYTES } from "../../../proto/contract/framing.js";

const SCHEME = "oncecache";
const ADDRESS_OPTION = "oncecache.address";
const WINDOW_BYTES = 8 * 1024 * 1024;

/** grpc-js passes this to `net.connect` as it is, which looks the host up and obeys the signal. */
interface Address {
  readonly host: string;
  readonly port: number;
  readonly signal: AbortSignal;
}

class AddressResolver implements experimental.Resolver {
  #answer: (() => void) | undefined;

  constructor(_target: experimental.GrpcUri, listener: experimental.ResolverListener, options: ChannelOptions) {
    const endpoints = experimental.statusOrFromValue([{ addresses: [options[ADDRESS_OPTION] as Address] }]);
    this.#answer = (): void => void listener(endpoints, {}, null, "");
  }

  static getDefaultAuthority(target: experimental.GrpcUri): string {
    return target.path;
  }

  updateResolution(): void {
    process.nextTick(() => {
      const answer = this.#answer;
      this.#answer = undefined;
      answer?.();
    });
  }

  destroy(): void {
    this.#answer = undefined;
  }
}
experimental.registerResolver(SCHEME, AddressResolver);

function neverHoldProcess(socket: Socket): Socket {
  socket.ref = (): Socket => socket;
  return socket.unref();
}

class SocketCredentials extends ChannelCredentials {
  readonly #host: string;
  readonly #tls: SecureContext | undefined;
  readonly #onTlsError: (error: Error) => void;

  constructor(host: string, tls: SecureContext | undefined, onTlsError: (error: Error) => void) {
    super();
    this.#host = host;
    this.#tls = tls;
    this.#onTlsError = onTlsError;
  }

  _isSecure(): boolean {
    return this.#tls !== undefined;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: async (socket) => ({ socket: await this.#secure(neverHoldProcess(socket)), secure: this._isSecure() }),
      waitForReady: async () => {},
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy() {},
    };
  }

  #secure(socket: Socket): Socket | Promise<Socket> {
    // Aborting destroys the socket with an error, at a time when grpc-js may not be listening.
    socket.on("error", () => {});
    if (this.#tls === undefined) return socket;
    const host = this.#host;
    const servername = isIP(host) ? undefined : host;
    const secured = connectTls({ socket, host, servername, secureContext: this.#tls, ALPNProtocols: ["h2"] });
    return new Promise((resolve, reject) => {
      neverHoldProcess(secured).on("error", this.#onTlsError).on("error", reject);
      secured.on("close", () => reject(new Error("closed during the TLS handshake")));
      secured.on("secureConnect", () => resolve(secured));
    });
  }
}

/** A client for one connection attempt, so that none of grpc-js's own back-off applies. `signal` drops its socket. */
export function openChannel(
  url: URL,
  tls: SecureContext | undefined,
  signal: AbortSignal,
  onTlsError: (error: Error) => void,
): Client {
  const secure = url.protocol === "https:";
  const host = url.hostname.replace(/^\[|\]$/g, "");
  const port = Number(url.port || (secure ? 443 : 80));
  const credentials = new SocketCredentials(host, secure ? tls : undefined, onTlsError);
  return new Client(`${SCHEME}:${url.hostname}:${port}`, credentials, {
    [ADDRESS_OPTION]: { host, port, signal } satisfies Address,
    "grpc.enable_http_proxy": 0,
    "grpc.use_local_subchannel_pool": 1,
    "grpc.enable_retries": 0,
    "grpc.enable_channelz": 0,
    "grpc.max_receive_message_length": MAX_BATCH_BYTES,
    "grpc-node.flow_control_window": WINDOW_BYTES,
  });
}
