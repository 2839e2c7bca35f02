// Netlify runs all middleware as an edge function, and its build stops at the addon.
import { existsSync } from 'node:fs'
import { dirname, join, relative, sep } from 'node:path'
import { matcherAround } from '../next/layout/matcher'
import { sourceOf, type App } from './app'

export function isOnNetlify({ dir }: App): boolean {
  const hasFile = ['netlify.toml', '.netlify'].some((name) => existsSync(join(dir, name)))
  return hasFile || sourceOf(dir, 'package.json').includes('"@netlify/plugin-nextjs"') || isNamedFromAbove(dir)
}

/** A monorepo's netlify.toml may be for another of its sites, so it counts only if it names this app's folder. */
function isNamedFromAbove(app: string, below = app): boolean {
  const dir = dirname(below)
  if (dir === below || existsSync(join(below, '.git'))) return false
  const folder = relative(dir, app).replaceAll(sep, '/')
  const settings = sourceOf(dir, 'netlify.toml').matchAll(
    /^\s*(?:build\.)?(?:base|publish)\s*=\s*['"](?:\.?\/)?([^'"]*)/gm,
  )
  return [...settings].some(([, path]) => `${path}/`.startsWith(`${folder}/`)) || isNamedFromAbove(app, dir)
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
