import { guessPage } from '../next/address'
import { HOOKS, middlewareOf, type Judge, type Middleware, type MiddlewareOptions } from '../next/middleware-flow'
import { checkNames } from '../next/needs'
import { log } from '../report'
import type { Config } from '../types/config'
import { check } from './check'
import { optionsOf } from './options'
import { Setting } from './setting'

export interface EdgeMiddlewareOptions<User = unknown> extends MiddlewareOptions<User> {
  /**
   * Asks the app's own auth routes about every protected page, so that a logout or revocation binds at once, and about
   * any page once the token is due for a refresh.
   */
  confirm?: boolean
}

/** Applies `routes` with no addon, for Netlify and the Edge runtime. It never calls the backend. */
export function authMiddleware<User>(config: Config<User>, options: EdgeMiddlewareOptions<User> = {}): Middleware {
  checkNames('authMiddleware', options, [...HOOKS, 'confirm'])
  const confirm = new Setting(options.confirm, 'confirm').boolean() ?? false
  if (config?.rateLimit?.max) {
    log('warn', "The Edge middleware has no store, so `rateLimit.max` counts only what reaches the app's own routes.")
  }
  const judge: Judge = {
    check: (given, request, target, asked) => check(given, request, target, { ...asked, confirm }),
    servedPage: (given, address) => guessPage(given, address, optionsOf(given).proxy.mount),
    // Next 15 renames a loopback address `localhost`, and then takes it for another origin.
    shortensRedirects: () =>
      !/\/\/(127\.|\[::1\])/.test((typeof process !== 'undefined' && process.env.__NEXT_PRIVATE_ORIGIN) || ''),
  }
  return middlewareOf(judge, config, options)
}
