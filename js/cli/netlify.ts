// Netlify runs all middleware as an edge function, and its build stops at the addon.
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { matcherAround } from '../next/layout/matcher'
import { sourceOf, type App } from './app'

export function isOnNetlify({ dir }: App): boolean {
  const hasFile = ['netlify.toml', '.netlify'].some((name) => existsSync(join(dir, name)))
  return hasFile || sourceOf(dir, 'package.json').includes('"@netlify/plugin-nextjs"')
}

export const edgeMiddlewareSource = (
  config: string,
): string => `// For Netlify. Keep the file name "middleware": as "proxy" it would run on Node.js, and bring the addon with it.
import { authMiddleware } from 'next-gatehouse/edge'
import { auth } from '${config}'

// With confirm, each protected page asks /api/auth/session, which sees a logout and refreshes the token.
export default authMiddleware(auth, { confirm: true })

export const config = {
  matcher: ['${matcherAround('/api')}'],
}
`
