// The requests that the addon leaves to Node, each on a socket that stands for the client's.
import type { IncomingMessage } from 'node:http'
import type { NativeServer } from '../../native/addon'
import { Signal } from '../../types/generated'
import { RelayedSocket } from './socket'

/** Making a socket is a tenth of a static page's cost, so this many are kept for their connection's next request. */
const MOST_IDLE = 512

export class NodeRelay {
  private readonly busy = new Map<number, RelayedSocket>()
  /** By their connection's addresses, the oldest first. Closing one does not touch its connection. */
  private readonly idle = new Map<string, RelayedSocket>()

  constructor(
    private readonly native: NativeServer,
    private readonly toNode: (socket: RelayedSocket) => void,
  ) {}

  /** `src/binding/server.rs` says what each signal means here. */
  receive(signal: Signal, id: number, addresses: string, isWhole: boolean, bytes: Buffer | null): void {
    if (signal === Signal.Head) return this.begin(id, addresses, isWhole, bytes as Buffer)
    const socket = this.busy.get(id)
    if (signal === Signal.Chunk) socket?.receive(bytes as Buffer)
    else if (signal === Signal.End) socket?.receiveEnd()
    else if (signal === Signal.WantBody) socket?.flushed()
    else socket?.destroy()
  }

  /** The answer is written. The connection goes back to the addon once the request has been read too. */
  finish(socket: RelayedSocket, request: IncomingMessage): void {
    if (!socket.writable) return
    // Not the request's own `end`, which never comes if a handler has stopped reading it.
    if (!request.complete) return this.finishOnceRead(socket, request)
    this.busy.delete(socket.id)
    socket.answered()
    const { addresses } = socket
    this.idle.get(addresses)?.destroy()
    this.idle.set(addresses, socket)
    if (this.idle.size <= MOST_IDLE) return
    const [key, oldest] = this.idle.entries().next().value!
    this.idle.delete(key)
    oldest.destroy()
  }

  /** For shutdown: upgrades that nothing has taken up, as Next leaves those to a path that it does not know. */
  closeUnread(): void {
    for (const socket of this.busy.values()) if (socket.isWhole && socket.readableFlowing === null) socket.destroy()
  }

  private finishOnceRead(socket: RelayedSocket, request: IncomingMessage): void {
    const look = (): void => {
      if (request.complete) this.finish(socket.off('data', look), request)
    }
    socket.on('data', look)
  }

  private begin(id: number, addresses: string, isWhole: boolean, first: Buffer): void {
    const kept = isWhole ? undefined : this.idle.get(addresses)
    if (kept) this.idle.delete(addresses)
    const socket = kept?.writable ? kept : this.open(addresses, isWhole)
    socket.id = id
    this.busy.set(id, socket)
    socket.bytesRead += first.length
    socket.push(first)
  }

  private open(addresses: string, isWhole: boolean): RelayedSocket {
    const socket = new RelayedSocket(this.native, addresses, isWhole)
    socket.on('close', () => {
      this.busy.delete(socket.id)
      if (this.idle.get(addresses) === socket) this.idle.delete(addresses)
    })
    this.toNode(socket)
    return socket
  }
}
