// What Node's HTTP server is given in place of a client's socket, which the addon holds.
import { isIPv6, Socket, type AddressInfo } from 'node:net'
import type { NativeServer } from '../../native/addon'
import { FromNode, type Addresses } from '../../types/generated'

type Callback = (error?: Error | null) => void

/** After so many bytes, a write waits until the client has taken them. */
const FLUSH_BYTES = 128 * 1024
/** No request has this number, so the addon ignores what is done under it. */
const NONE = 0x4000_0000

/** It has no handle, and is a `Socket` all the same, so that an app finds every method that it expects. */
export class RelayedSocket extends Socket {
  override readonly remoteAddress: string
  override readonly remotePort: number
  override readonly localAddress: string
  override readonly localPort: number
  override readonly remoteFamily: string
  override readonly localFamily: string
  override readonly pending = false
  override bytesRead = 0
  override bytesWritten = 0
  /** The addon's number for the request that it carries, or `NONE` between two. */
  id = NONE
  private unflushed = 0
  private afterFlush: Callback | undefined
  /** Pieces received that the addon has not been credited for. */
  private owed = 0

  constructor(
    private readonly native: NativeServer,
    /** `Addresses` as JSON, which also tells its connection from every other. */
    readonly addresses: string,
    /** It carries the rest of its connection, and not just one request. */
    readonly isWhole: boolean,
  ) {
    super({ allowHalfOpen: true })
    const { remoteAddress, remotePort, localAddress, localPort } = JSON.parse(addresses) as Addresses
    this.remoteAddress = remoteAddress
    this.remotePort = remotePort
    this.localAddress = localAddress
    this.localPort = localPort
    this.remoteFamily = this.localFamily = isIPv6(localAddress) ? 'IPv6' : 'IPv4'
  }

  override address(): AddressInfo {
    return { address: this.localAddress, family: this.localFamily, port: this.localPort }
  }

  receive(bytes: Buffer): void {
    this.owed += 1
    this.bytesRead += bytes.length
    this.postponeTimeout()
    if (this.push(bytes)) this._read()
  }

  receiveEnd(): void {
    this.push(null)
    // Or a socket that nobody reads would never end.
    this.read(0)
  }

  flushed(): void {
    const { afterFlush } = this
    this.unflushed = 0
    this.afterFlush = undefined
    afterFlush?.()
  }

  /** Gives the connection back to the addon. */
  answered(): void {
    this.native.act(this.id, FromNode.Answered)
    this.id = NONE
    this.owed = this.unflushed = 0
  }

  override _read(): void {
    for (; this.owed > 0; this.owed -= 1) this.native.act(this.id, FromNode.Credit)
  }

  override _write(chunk: Uint8Array | string, encoding: BufferEncoding, callback: Callback): void {
    this.send(bytesOf({ chunk, encoding }), callback)
  }

  override _writev(chunks: { chunk: Uint8Array | string; encoding: BufferEncoding }[], callback: Callback): void {
    this.send(Buffer.concat(chunks.map(bytesOf)), callback)
  }

  override _final(callback: Callback): void {
    if (this.id === NONE) return callback()
    this.afterFlush = callback
    this.native.act(this.id, FromNode.End)
  }

  override _destroy(error: Error | null, callback: Callback): void {
    this.native.act(this.id, FromNode.Destroy)
    super._destroy(error, callback)
    this.afterFlush?.(error ?? new Error('The connection has closed.'))
    this.afterFlush = undefined
  }

  private send(bytes: Uint8Array, callback: Callback): void {
    this.postponeTimeout()
    if (bytes.length > 0) this.native.write(this.id, bytes)
    this.unflushed += bytes.length
    this.bytesWritten += bytes.length
    if (this.unflushed < FLUSH_BYTES) return callback()
    this.afterFlush = callback
    this.native.act(this.id, FromNode.Flush)
  }

  private postponeTimeout(): void {
    if (this.timeout) this.setTimeout(this.timeout)
  }
}

function bytesOf({ chunk, encoding }: { chunk: Uint8Array | string; encoding: BufferEncoding }): Uint8Array {
  return typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk
}
