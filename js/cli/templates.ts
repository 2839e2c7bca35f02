// The files that `init` writes for the server.
import { matcherAround } from '../next/layout/matcher'
import { oidcLines } from './issuer'
import type { Setup } from './setup'

export function configSource({ issuer, backendLines }: Setup, locales?: string[]): string {
  // With a provider, the app needs no login page of its own.
  const login = issuer ? "loginPath: '/api/auth/login'" : "guestOnly: ['/login']"
  const lines = [
    'baseUrl: process.env.API_URL,',
    'secret: process.env.AUTH_SECRET,',
    ...(issuer ? oidcLines({ issuer }) : backendLines),
    `routes: { protected: ['/dashboard/**'], ${login} },`,
    ...(locales ? [`i18n: { locales: [${locales.map((tag) => `'${tag}'`).join(', ')}] },`] : []),
  ]
  const usesPreset = backendLines.some((line) => line.includes('presets.'))
  return `import { defineConfig${usesPreset ? ', presets' : ''} } from 'next-gatehouse'

export const auth = defineConfig({
${lines.map((line) => `  ${line}`).join('\n')}
})
`
}

export const appRouteSource = (config: string): string => `import { createProxyHandler } from 'next-gatehouse'
import { auth } from '${config}'

export const { GET, POST, PUT, PATCH, DELETE, HEAD, OPTIONS } = createProxyHandler(auth)
`

export const pagesRouteSource = (config: string): string => `import { createNodeHandler } from 'next-gatehouse/node'
import { auth } from '${config}'

export default createNodeHandler(auth)

// Bodies stream through, so Next.js must neither read nor limit them.
export const config = { api: { bodyParser: false, responseLimit: false, externalResolver: true } }
`

/** Next 15 runs middleware on the Edge runtime unless told otherwise, and Next 16's proxy refuses the setting. */
export const middlewareSource = (
  config: string,
  isNext15: boolean,
): string => `import { authMiddleware } from 'next-gatehouse'
import { auth } from '${config}'

export default authMiddleware(auth)

export const config = {${isNext15 ? "\n  runtime: 'nodejs'," : ''}
  // Leave /api out: Next.js cuts the body of a matched request at 10 MB.
  matcher: ${matcherAround('/api')},
}
`
