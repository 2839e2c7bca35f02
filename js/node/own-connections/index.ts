// Gives the connections of Node's HTTP server to the addon, which hands back the requests that it does not answer.
import { maxHeaderSize, type IncomingMessage, type Server, type ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { Server as TlsServer } from 'node:tls'
import { addon, natively, type NativeServer } from '../../native/addon'
import { Channel, listenerFor } from '../../native/channel'
import { engineFor, type Engine } from '../../native/engine'
import { currentPlatform } from '../../native/load-platform'
import type { Config } from '../../types/config'
import { Signal, type ClaimRules, type Sender, type ServerLimits } from '../../types/generated'
import { intercept } from '../intercept'
import { NodeRelay } from './relay'
import { RelayedSocket } from './socket'

/** On the server, which all bundles and configurations of an app share. */
const OWNER = Symbol.for('next-gatehouse.connection-owner')

/** Throws the reason where that cannot be done, and then changes nothing. */
export function ownConnections<User>(
  server: Server & { [OWNER]?: Owner },
  config: Config<User>,
  rules: ClaimRules,
): void {
  const obstacle = obstacleTo(server, config)
  if (obstacle) throw new Error(obstacle)
  const owner = server[OWNER] ?? new Owner(server)
  owner.addRoute(engineFor(config), rules)
  server[OWNER] ??= owner.start()
}

function obstacleTo<User>(server: Server, { getToken, getUser, rateLimit, proxy }: Config<User>): string | undefined {
  if (currentPlatform().startsWith('windows')) return 'Windows cannot share a socket with the addon.'
  if (process.versions.deno) return 'only Node.js can share a socket with the addon.'
  if (server instanceof TlsServer) return 'Node.js decrypts these connections. End TLS at a proxy in front.'
  const hooks = {
    getToken,
    getUser,
    'rateLimit.key': rateLimit?.key,
    'rateLimit.onRateLimited': rateLimit?.onRateLimited,
    'proxy.transformRequest': proxy?.transformRequest,
    'proxy.transformResponse': proxy?.transformResponse,
  }
  const [name] = Object.entries(hooks).find(([, hook]) => hook) ?? []
  return name && `the \`${name}\` hook needs each request in JavaScript.`
}

/** Absent or negative where there is none, as for the listener of a cluster's worker. */
const descriptorOf = (holder: object): number => (holder as { _handle?: { fd?: number } })['_handle']?.fd ?? -1

class Owner {
  private readonly native: NativeServer
  private readonly relay: NodeRelay
  /** Their hooks and log lines go on arriving. */
  private readonly engines: Engine[] = []
  private toNode: (socket: Socket) => void = () => {}
  private readonly closing = new Channel()

  constructor(private readonly server: Server & { maxHeaderSize?: number }) {
    const { headersTimeout, requestTimeout, keepAliveTimeout } = server
    const limits: ServerLimits = {
      maxHeaderSize: server.maxHeaderSize || maxHeaderSize,
      headersTimeout: headersTimeout || requestTimeout,
      requestTimeout,
      keepAliveTimeout,
    }
    this.native = natively(() => new (addon().Server)(JSON.stringify(limits), listenerFor(new WeakRef(this))))
    this.relay = new NodeRelay(this.native, (socket) => this.toNode(socket))
  }

  addRoute(engine: Engine, rules: ClaimRules): void {
    natively(() => this.native.addRoute(JSON.stringify(rules), engine.native))
    this.engines.push(engine)
  }

  start(): this {
    const { server, native } = this
    // A server that has closed since it took this request has nothing to hand over.
    if (!server.listening) return this
    if (descriptorOf(server) >= 0) natively(() => native.acceptFrom(descriptorOf(server)))
    intercept<[Socket]>(server, 'connection', (toNode) => {
      this.toNode = toNode
      // Node has not read from it yet, and closing one of two descriptors leaves a connection open.
      return (socket) => (native.adopt(descriptorOf(socket)) ? void socket.destroy() : toNode(socket))
    })
    server.on('request', (request, response) => this.watch(request, response))

    const { close, closeAllConnections } = server
    server.close = (callback) => {
      const closed = this.close()
      return close.call(server, (error) => void closed.then(() => callback?.(error)))
    }
    server.closeAllConnections = () => {
      native.cutConnections()
      closeAllConnections.call(server)
    }
    return this
  }

  receive(signal: Signal, id: number, text: string, number: number, bytes: Buffer | null, sender: Sender): void {
    if (signal === Signal.Done) this.closing.receive(signal, id, text, number, bytes, sender)
    else this.relay.receive(signal, id, text, number === 1, bytes)
  }

  private watch(request: IncomingMessage, response: ServerResponse): void {
    const { socket } = request
    const isRelayed = socket instanceof RelayedSocket
    if (isRelayed && !socket.isWhole) response.on('finish', () => this.relay.finish(socket, request))
    // A connection from before the start would stay with Node for as long as a load balancer kept it.
    if (!isRelayed || !this.server.listening) response.shouldKeepAlive = false
  }

  private close(): Promise<null> {
    const id = this.closing.nextId()
    this.native.close(id)
    this.relay.closeUnread()
    return this.closing.later(id, {})
  }
}
