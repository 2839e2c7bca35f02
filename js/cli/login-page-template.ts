// The login page that `init` writes. It also takes the form from a browser with no JavaScript, since the redirect that
// /api/auth/login would answer with cannot carry the backend's field errors.
import { inspect } from 'node:util'
import type { App } from './app'
import {
  HEADING,
  localeParts,
  MAIN,
  titled,
  typed,
  waitsForSession,
  type PageTemplate,
  type Place,
} from './page-templates'

const BACK_HERE =
  '// This page sends the user on, or asks for a code. The error shows only if the browser dropped the cookie.'

export const loginPageSource: PageTemplate = (app, place, { accountFields }) =>
  (app.router === 'pages' ? ofPagesRouter : ofAppRouter)(app, place, enteredSource(accountFields))

/** The `entered` of a refusal. It names each field, so that no password is ever written back into the page. */
function enteredSource(accountFields: string[]): string {
  const keyOf = (name: string) => (/^[a-z]\w*$/i.test(name) ? name : inspect(name))
  return `{ ${accountFields.map((name) => `${keyOf(name)}: String(form.get(${inspect(name)}) ?? '')`).join(', ')} }`
}

const markup = (...props: string[]): string => `  return (
    ${MAIN}
      ${HEADING}Log in</h1>
      <LoginForm
${props.map((prop) => `        ${prop}\n`).join('')}      />
    </main>
  )`

function ofAppRouter(app: App, { config, component, localeParam }: Place, entered: string): string {
  const locale = localeParts(localeParam)
  const types = [locale.type, 'searchParams: Promise<Record<string, string>>'].filter(Boolean).join('; ')
  const props = [
    localeParam ? `loginPath={${locale.path('/login')}}` : 'loginPath="/login"',
    'returnTo={returnTo}',
    'errorCode={query.error}',
    'awaitsCode={pending !== null}',
  ]
  return `import { decryptCookie, encryptCookie, getServerSession, login, safeReturnTo } from 'next-gatehouse'
import { fieldErrors } from 'next-gatehouse/client'
import { cookies } from 'next/headers'
import { redirect } from 'next/navigation'
import { LoginForm${typed(app, ', type Refusal')} } from '${component}'
import { auth } from '${config}'

export const metadata = { title: 'Log in' }
${waitsForSession(app)}
const REFUSAL = 'login-refusal'
const keys = { secret: auth.secret, purpose: REFUSAL }

export default async function LoginPage({ ${localeParam ? 'params, ' : ''}searchParams }${typed(app, `: { ${types} }`)}) {
${locale.line}  const query = await searchParams
  const returnTo = safeReturnTo(query.returnTo, ${locale.path('/dashboard')})
  const { isAuthenticated, pending } = await getServerSession(auth)
  if (isAuthenticated && query.error === 'no_cookie') redirect(returnTo)
  const sealed = query.error === 'login_refused' ? (await cookies()).get(REFUSAL)?.value : undefined
${markup(...props, `refusal={decryptCookie${typed(app, '<Refusal>')}(sealed, keys)}`, 'logIn={logIn}')}
}

// Takes the form from a browser with no JavaScript.
async function logIn(form${typed(app, ': FormData')}) {
  'use server'
  const returnTo = safeReturnTo(form.get('returnTo'))
  form.delete('returnTo')
  const result = await login(auth, form)
  if (result.error !== undefined) {
    const entered = ${entered}
    const refusal = { error: result.error, status: result.status, fields: fieldErrors(result.body), entered }
    // With cacheComponents, Next drops an action's result from the page that follows, so a cookie carries it.
    const sealed = encryptCookie(refusal, keys)
    const store = await cookies()
    store.set(REFUSAL, sealed.length < 3000 ? sealed : '', { httpOnly: true, sameSite: 'lax', maxAge: 60 })
    redirect(\`?\${new URLSearchParams({ returnTo, error: 'login_refused' })}\`)
  }
  ${BACK_HERE}
  redirect(\`?\${new URLSearchParams({ returnTo, error: 'no_cookie' })}\`)
}
`
}

function ofPagesRouter(app: App, { config, component }: Place, entered: string): string {
  const props = [
    'loginPath="/login"',
    'returnTo={returnTo}',
    'errorCode={errorCode}',
    'awaitsCode={session.pending !== null}',
  ]
  return `${typed(app, "import type { GetServerSidePropsResult, InferGetServerSidePropsType } from 'next'\n")}import { login, safeReturnTo, withPageAuth } from 'next-gatehouse'
import { fieldErrors } from 'next-gatehouse/client'
import Head from 'next/head'
import { text } from 'node:stream/consumers'
import { LoginForm${typed(app, ', type Refusal')} } from '${component}'
import { auth } from '${config}'
${typed(app, '\ntype Props = { returnTo: string; errorCode: string; refusal: Refusal | null }\n')}
export const getServerSideProps = withPageAuth(
  auth,
  async ({ req, query }, { isAuthenticated })${typed(app, ': Promise<GetServerSidePropsResult<Props>>')} => {
    const returnTo = safeReturnTo(query.returnTo, '/dashboard')
    if (isAuthenticated && query.error === 'no_cookie') return { redirect: { destination: returnTo, statusCode: 303 } }
    let refusal${typed(app, ': Refusal | null')} = null
    // A browser with no JavaScript posts the form here.
    if (req.method === 'POST' && Number(req.headers['content-length']) <= 65_536) {
      const form = new URLSearchParams(await text(req))
      form.delete('returnTo')
      const result = await login(auth, Object.fromEntries(form), req)
      if (result.error === undefined) {
        ${BACK_HERE}
        const destination = \`/login?\${new URLSearchParams({ returnTo, error: 'no_cookie' })}\`
        return { redirect: { destination, statusCode: 303 } }
      }
      const entered = ${entered}
      refusal = { error: result.error, status: result.status, fields: fieldErrors(result.body), entered }
    }
    return { props: { returnTo, errorCode: query.error?.toString() ?? '', refusal } }
  },
  { audience: 'anyone' },
)

export default function LoginPage({ session, returnTo, errorCode, refusal }${typed(app, ': InferGetServerSidePropsType<typeof getServerSideProps>')}) {
${titled(markup(...props, 'refusal={refusal}'), 'Log in')}
}
`
}
