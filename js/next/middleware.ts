import { engineFor } from '../native/engine'
import { partsOf } from '../native/parts'
import type { Config } from '../types/config'
import { Mode } from '../types/generated'
import { HOOKS, middlewareOf, type Judge, type Middleware, type MiddlewareOptions } from './middleware-flow'
import { checkNames } from './needs'
import { shortensRedirects } from './runtime'
import { servedPage } from './served-page'

export type { MiddlewareOptions }

const ADDON: Judge = {
  check(config, request, target, options) {
    const parts = partsOf(request)
    parts.target = target
    return engineFor(config).check(Mode.Middleware, parts, options, { request: () => request })
  },
  servedPage,
  shortensRedirects,
}

/** For `proxy.ts`, or `middleware.ts` on the Node runtime: applies `routes`, and refreshes ahead of rendering. */
export function authMiddleware<User>(config: Config<User>, hooks: MiddlewareOptions<User> = {}): Middleware {
  checkNames('authMiddleware', hooks, HOOKS)
  return middlewareOf(ADDON, config, hooks)
}
