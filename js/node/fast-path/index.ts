import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { engineFor } from '../../native/engine'
import { builtLayout, isBuilt } from '../../next/layout/built'
import type { App } from '../../next/layout/layout'
import { sourceLayout } from '../../next/layout/source'
import { runningApp } from '../../next/runtime'
import { logUnlimited } from '../../report'
import type { Config } from '../../types/config'
import { nodeHandlerFor } from '../handler'
import { intercept } from '../intercept'
import { ownConnections } from '../own-connections'
import { claimFor, type Claim } from './claim'

export interface FastPathOptions {
  /** Also takes paths that a middleware matcher, a rewrite or a redirect covers. Those then do not run. */
  skipMiddleware?: boolean
  /**
   * Lets the addon accept and read the connections, so that an API call never waits for JavaScript. Listeners on Node's
   * server, such as monitoring agents, then do not hear those calls.
   */
  ownConnections?: boolean
}

interface Route {
  /** Under `next dev` the answer takes a look at the source files. */
  takes(target: string): boolean | Promise<boolean>
  handler: ReturnType<typeof nodeHandlerFor>
}

// An upgrade is not published as a request, and a connection kept alive is not published again.
const CHANNELS = ['http.server.request.start', 'net.server.socket']
const START_POLL = 10
const LONGEST_START_WAIT = 3000
const SHUTDOWN_POLL = 500
const NOT_OWNED = '`ownConnections` is off, and the ordinary fast path serves: '

/**
 * Answers the proxy's requests on Next's own server, ahead of its router. Call it from `register()` in
 * `instrumentation.ts`, and keep the route handler: it serves whatever this leaves to Next.
 */
export function enableFastPath<User>(config: Config<User>, options: FastPathOptions = {}): void {
  // Only the server of `next start`, `next dev` and standalone output sets this.
  const origin = process.env.__NEXT_PRIVATE_ORIGIN
  if (!origin) return
  const said = new Set<string>()
  const say = (message: string) => {
    if (!said.has(message)) logUnlimited('warn', message)
    said.add(message)
  }

  if (process.versions.bun)
    return say('The fast path is off, and the route handler serves: Bun does not show its server.')
  const port = Number(/:(\d+)$/.exec(origin)?.[1])
  if (port !== Number(process.env.PORT)) return say('The fast path is off: another server of Next stands in front.')

  const onTraffic = (message: unknown) => {
    const { server } = (message as { socket: { server?: Server } }).socket
    const address = server?.address()
    if (!server || typeof address !== 'object' || address?.port !== port) return
    // Not while the channel is walking its subscribers. Listening on would cost every later request.
    process.nextTick(() => CHANNELS.forEach((name) => unsubscribe(name, onTraffic)))
    if (attached !== server) attach((attached = server), () => plan(server, config, options, say))
  }
  let attached: Server | undefined
  for (const name of CHANNELS) subscribe(name, onTraffic)
}

/** `null` when the fast path is off for good, and `undefined` while Next is still starting. */
function plan<User>(server: Server, config: Config<User>, options: FastPathOptions, say: (message: string) => void) {
  const running = runningApp()
  if (!running) return undefined
  const off = (error: unknown) => say(`The fast path is off, and the route handler serves: ${(error as Error).message}`)
  try {
    const { basePath } = running.config
    const app: App = { ...running, mount: engineFor(config).settings.mount }
    const handler = nodeHandlerFor(config, basePath)
    const claim = (layout: Parameters<typeof claimFor>[1]): Claim =>
      claimFor(app, layout, !!options.skipMiddleware, say)
    if (isBuilt(app)) {
      const { takes, rules } = claim(builtLayout(app))
      try {
        if (options.ownConnections) ownConnections(server, config, rules)
      } catch (error) {
        say(NOT_OWNED + (error as Error).message)
      }
      return { handler, takes }
    }

    if (options.ownConnections) say(`${NOT_OWNED}the routes can change under \`next dev\`.`)
    say('The fast path keeps the configuration it started with: restart `next dev` after changing that.')
    const takes = async (target: string) => {
      try {
        return claim(await sourceLayout(app)).takes(target)
      } catch (error) {
        off(error)
        return false
      }
    }
    return { handler, takes: (target: string) => target.startsWith(basePath + app.mount) && takes(target) }
  } catch (error) {
    off(error)
    return null
  }
}

function attach(server: Server, makeRoute: () => Route | null | undefined): void {
  let route: Route | null | undefined
  const patience = performance.now() + LONGEST_START_WAIT
  const takes = (req: IncomingMessage): boolean | Promise<boolean> => {
    if (route === undefined) route = makeRoute()
    if (route) return route.takes(req.url!)
    // Next shows its configuration only once it has started, and would hold the request until then itself.
    return route === undefined && performance.now() < patience && sleep(START_POLL).then(() => takes(req))
  }

  intercept<[IncomingMessage, ServerResponse]>(server, 'request', (toNext) => (req, res) => {
    const taken = takes(req)
    if (taken === true) route!.handler(req, res)
    else if (taken === false) toNext(req, res)
    else void taken.then((yes) => (yes ? route!.handler(req, res) : toNext(req, res)))
  })

  intercept<[IncomingMessage, Duplex, Buffer]>(server, 'upgrade', (toNext) => async (req, socket, head) => {
    // Node has taken its own listener off, and an error with none would be uncaught.
    socket.on('error', () => socket.destroy())
    if (!(await takes(req))) return toNext(req, socket, head)
    closeOnShutdown(server, socket)
    route!.handler.upgrade(req, socket, head)
  })
}

const openSockets = new WeakMap<Server, Set<Duplex>>()

/** Next exits once every connection has ended, which a WebSocket never does. No event tells that closing has begun. */
function closeOnShutdown(server: Server, socket: Duplex): void {
  const sockets = openSockets.get(server) ?? new Set()
  if (!openSockets.has(server)) {
    openSockets.set(server, sockets)
    setInterval(() => server.listening || sockets.forEach((open) => open.destroy()), SHUTDOWN_POLL).unref()
  }
  sockets.add(socket)
  socket.once('close', () => sockets.delete(socket))
}
