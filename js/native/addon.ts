// The addon's exports, as `src/binding` defines them.
import { GatehouseError } from '../errors'
import type { Door, FromNode, Mode, Sender, Signal } from '../types/generated'
import { loadAddon } from './load'
import type { Failure } from './protocol'

export type Listener = (
  signal: Signal,
  call: number,
  text: string,
  number: number,
  bytes: Buffer | null,
  sender: Sender,
) => void

/** A method that returns `null` will send its result as a `Done` or `Failed` event. */
export interface NativeEngine {
  handle(call: number, door: Door, request: string, extras: string | undefined, body: Uint8Array | boolean): void
  check(call: number, mode: Mode, request: string, options: string | undefined): string | null
  command(call: number, command: string, request: string, extras: string | undefined): string | null
  feed(call: number, piece: Uint8Array | boolean): void
  pull(call: number): void
  cancel(call: number): void
  answer(question: number, result: string | undefined, failedHook?: string): void
  openQuestions(): string
}

export interface NativeServer {
  addRoute(rules: string, engine: NativeEngine): void
  acceptFrom(descriptor: number): void
  adopt(descriptor: number): boolean
  write(socket: number, bytes: Uint8Array): void
  act(socket: number, action: FromNode): void
  close(call: number): void
  cutConnections(): void
}

export interface NativeSealer {
  encrypt(json: string, purpose: string, maxAge: string | undefined): string
  decrypt(sealed: string, purpose: string): string | null
}

export interface NativeVerifier {
  verify(call: number, token: string): string | null
}

interface Addon {
  Engine: new (options: string, environment: string, listener: Listener) => NativeEngine
  Server: new (limits: string, listener: Listener) => NativeServer
  Sealer: new (secret: string) => NativeSealer
  Verifier: new (options: string, listener: Listener) => NativeVerifier
  trustByDefault(pem: string): void
  setExiting(isExiting: boolean): void
  hasUnfinishedWork(): boolean
  parseExpiry(duration: string): number
  decodeJwt(token: string): string | null
}

export const addon = (): Addon => loadAddon() as Addon

let hasAuthorities = false

/** The addon, once it trusts the certificate authorities that Node does. */
export function networkedAddon(): Addon {
  const loaded = addon()
  if (!hasAuthorities) {
    loaded.trustByDefault(nodeAuthorities().join('\n'))
    hasAuthorities = true
  }
  return loaded
}

export function errorOf(failure: Failure): GatehouseError {
  return new GatehouseError(failure.code, failure.error, { status: failure.status, reason: failure.reason })
}

/** What the addon threw, as a `GatehouseError`. Anything that is not its JSON is a panic or a wrong argument. */
export function thrownByAddon(thrown: unknown): GatehouseError {
  if (thrown instanceof GatehouseError) return thrown
  const message = thrown instanceof Error ? thrown.message : ''
  if (message.startsWith('{"code"')) return errorOf(JSON.parse(message) as Failure)
  return new GatehouseError('internal', 'The addon refused a call. See the cause.', { cause: thrown })
}

export function natively<T>(call: () => T): T {
  try {
    return call()
  } catch (thrown) {
    throw thrownByAddon(thrown)
  }
}

function nodeAuthorities(): readonly string[] {
  const tls: { rootCertificates: readonly string[]; getCACertificates?(): string[] } =
    process.getBuiltinModule('node:tls')
  if (tls.getCACertificates) return tls.getCACertificates()
  const extra = process.env.NODE_EXTRA_CA_CERTS
  try {
    return [...tls.rootCertificates, extra ? process.getBuiltinModule('node:fs').readFileSync(extra, 'utf8') : '']
  } catch {
    // Node has already warned that it cannot read the file.
    return tls.rootCertificates
  }
}
