// Netlify runs all middleware as an edge function, and its build stops at the addon.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { matcherAround } from '../next/layout/matcher'
import { readNextConfig, sourceOf, type App } from './app'

export function isOnNetlify({ dir }: App): boolean {
  const hasFile = ['netlify.toml', '.netlify'].some((name) => existsSync(join(dir, name)))
  return hasFile || sourceOf(dir, 'package.json').includes('"@netlify/plugin-nextjs"')
}

/** Next traces nothing from a chunk that routes share, which is where webpack puts this package. */
export function netlifyWarnings(app: App): string[] {
  const build = /"build"\s*:.*/.exec(sourceOf(app.dir, 'package.json'))?.[0] ?? ''
  const usesWebpack = app.next?.major === 15 ? !build.includes('--turbo') : build.includes('--webpack')
  if (!isOnNetlify(app) || !usesWebpack || readNextConfig(app.dir).includes('withGatehouse')) return []
  return [
    "With webpack, Netlify's server function may lack the addon. In next.config, import { withGatehouse } from " +
      "'next-gatehouse/config', and export default withGatehouse(nextConfig).",
  ]
}

export const edgeMiddlewareSource = (
  config: string,
): string => `// For Netlify. Keep the file name "middleware": as "proxy" it runs on Node.js, and may bring the addon with it.
import { authMiddleware } from 'next-gatehouse/edge'
import { auth } from '${config}'

// With confirm, each protected page asks /api/auth/session, which sees a logout and refreshes the token.
export default authMiddleware(auth, { confirm: true })

export const config = {
  matcher: ${matcherAround('/api')},
}
`
