import * as bounds from './bounds.mjs'
import * as fleet from './fleet.mjs'
import * as idle from './idle.mjs'
import * as jwt from './jwt.mjs'
import { clients, sessions } from './memory.mjs'
import * as opening from './opening.mjs'
import * as ownConnections from './own-connections.mjs'
import { bodies, fastPath, guards, handler, middleware, redis, serverComponents } from './throughput.mjs'
import * as transfers from './transfers.mjs'

/**
 * In the order they run. `run({ stage, plan, race })` gives `{ tables, targets, results? }`. Those with `races` come
 * together, because they share servers and rounds.
 */
export const SECTIONS = {
  opening,
  jwt,
  handler,
  'fast-path': fastPath,
  'own-connections': ownConnections,
  'server-components': serverComponents,
  redis,
  guards,
  bodies,
  middleware,
  transfers,
  idle,
  fleet,
  bounds,
  'session-memory': sessions,
  'client-memory': clients,
}
