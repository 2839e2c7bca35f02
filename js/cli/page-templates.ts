// The pages that `init` writes. Their styles are inline, so that they look the same with any CSS set-up or none.
import { isOlderThan, type App } from './app'

export interface Place {
  /** The paths by which the page imports the config and its one component. */
  config: string
  component: string
  /** `locale`, for a page below app/[locale]. */
  localeParam: string | undefined
}

export type PageTemplate = (app: App, place: Place, login: { accountFields: string[]; hasLoginPage: boolean }) => string

export const MAIN = `<main style={{ display: 'grid', gap: 16, width: 'min(24rem, 100% - 2rem)', margin: '4rem auto' }}>`
export const HEADING = `<h1 style={{ margin: 0, fontSize: 24, fontWeight: 600 }}>`

export const BUTTON_STYLE = `{ padding: '8px 16px', border: 0, borderRadius: 6, background: '#1d4ed8', color: '#fff', font: 'inherit' }`

/** A type annotation, or nothing in a JavaScript app. */
export const typed = (app: App, text: string): string => (app.typescript ? text : '')

// What streams in behind <Suspense> is put in place by a script, so a browser with none would never show it.
export function waitsForSession(app: App): string {
  if (!app.cacheComponents || isOlderThan(app, 16, 3)) return ''
  return `
// The page waits for the session. Behind <Suspense>, it would not show without JavaScript.
export const instant = false
`
}

/** How a page below app/[locale] learns its locale, and spells the path of another page. */
export function localeParts(param: string | undefined) {
  if (!param) return { type: '', line: '', path: (path: string) => `'${path}'` }
  const key = /^\w+$/.test(param) ? `.${param}` : `['${param}']`
  return {
    type: 'params: Promise<Record<string, string>>',
    line: `  const locale = encodeURIComponent((await params)${key})\n`,
    path: (path: string) => `\`/\${locale}${path}\``,
  }
}

export const dashboardSource: PageTemplate = (app, { config, component, localeParam }, { hasLoginPage }) => {
  const locale = localeParts(localeParam)
  const isLocalised = hasLoginPage && localeParam
  const page = `  return (
    ${MAIN}
      ${HEADING}Dashboard</h1>
      <p>You are signed in. This is the user, as your backend describes them:</p>
      <pre style={{ whiteSpace: 'pre-wrap', overflowWrap: 'anywhere' }}>{JSON.stringify(session.user, null, 2)}</pre>
      <p>
        Calls to <code>${app.basePath}/api/…</code> now reach your backend as this user. On the server, use <code>createApiClient</code>.
      </p>
      <LogoutButton ${isLocalised ? `returnTo={${locale.path('/login')}} ` : ''}/>
    </main>
  )`
  const imports = `import { LogoutButton } from '${component}'
import { auth } from '${config}'`

  if (app.router === 'pages') {
    return `${typed(app, "import type { InferGetServerSidePropsType } from 'next'\n")}import { withPageAuth } from 'next-gatehouse'
import Head from 'next/head'
${imports}

export const getServerSideProps = withPageAuth(auth)

export default function Dashboard({ session }${typed(app, ': InferGetServerSidePropsType<typeof getServerSideProps>')}) {
${titled(page, 'Dashboard')}
}
`
  }
  return `import { requireSession } from 'next-gatehouse'
${imports}

export const metadata = { title: 'Dashboard' }
${waitsForSession(app)}
export default async function Dashboard(${isLocalised ? `{ params }${typed(app, `: { ${locale.type} }`)}` : ''}) {
  const session = await requireSession(auth)
${isLocalised ? locale.line : ''}${page}
}
`
}

export const titled = (page: string, title: string): string =>
  page.replace(MAIN, `${MAIN}\n      <Head>\n        <title>${title}</title>\n      </Head>`)

export const loadingSource = `// With cacheComponents, a page that reads the session needs something to show meanwhile.
export default function Loading() {
  return <p>Loading…</p>
}
`

/** With no `returnTo`, a logout leads on to the provider's own, or else home. */
export function logoutButtonSource(app: App, hasLoginPage: boolean): string {
  const returnTo = hasLoginPage ? '\n      <input type="hidden" name="returnTo" value={returnTo} />' : ''
  return `const style = ${BUTTON_STYLE}

export function LogoutButton(${hasLoginPage ? "{ returnTo = '/login' }" : ''}) {
  return (
    <form method="post" action="${app.basePath}/api/auth/logout">${returnTo}
      <button style={style}>Log out</button>
    </form>
  )
}
`
}
