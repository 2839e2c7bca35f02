// The login form that `init` writes. In both routers it is a plain form, which a script improves.
import { inspect } from 'node:util'
import type { App } from './app'
import { BUTTON_STYLE, typed } from './page-templates'
import type { Setup } from './setup'

function fieldLine(name: string, index: number): string {
  const words = name.replace(/([a-z])([A-Z])/g, '$1 $2').replace(/[_.-]+/g, ' ')
  const label = words.charAt(0).toUpperCase() + words.slice(1).toLowerCase()
  const type = name === 'email' ? 'email' : 'text'
  return inspect({ name, label, type, autoComplete: index === 0 ? 'username' : 'on' }, { breakLength: Infinity })
}

export function loginFormSource(app: App, { accountFields, repeatsLogin }: Setup): string {
  const ts = (text: string) => typed(app, text)
  const hasAction = app.router === 'app'
  return `'use client'

import { createClient, fieldErrors } from 'next-gatehouse/client'
import { useEffect, useRef, useState${ts(', type SyntheticEvent')} } from 'react'

// Each goes to the backend under its \`name\`.
const LOGIN_FIELDS = [
${accountFields.map((name, index) => `  ${fieldLine(name, index)},\n`).join('')}  { name: 'password', label: 'Password', type: 'password', autoComplete: 'current-password' },
]
const CODE_FIELD = { name: 'code', label: 'Verification code', type: 'text', autoComplete: 'one-time-code' }
// What is asked for when the backend wants a second factor. With \`mode: 'repeatLogin'\`, that includes LOGIN_FIELDS.
const SECOND_FACTOR_FIELDS = [${repeatsLogin ? '...LOGIN_FIELDS, ' : ''}CODE_FIELD]

const UNAVAILABLE = 'Logging in is not possible right now. Try again later.'

const api = createClient()
${ts(`
export interface Refusal {
  error: string
  status?: number
  /** The backend's message for each field. */
  fields?: Record<string, string>
  /** What to fill in again after a page load. */
  entered?: Record<string, string>
}

interface Props {
  loginPath: string
  returnTo: string
  /** The page's \`?error=\`. */
  errorCode?: string
  awaitsCode: boolean
  /** Of a login that was sent without JavaScript. */
  refusal: Refusal | null
${hasAction ? '  logIn: (form: FormData) => Promise<void>\n' : ''}}
`)}
export function LoginForm({ loginPath, returnTo, errorCode, awaitsCode, refusal${hasAction ? ', logIn' : ''} }${ts(': Props')}) {
  const [needsCode, setNeedsCode] = useState(awaitsCode)
  const [isPending, setIsPending] = useState(false)
  const [failure, setFailure] = useState(refusal ?? refusalOf(errorCode, awaitsCode))
  const form = useRef${ts('<HTMLFormElement>')}(null)

  useEffect(() => {
    form.current?.querySelector${ts('<HTMLElement>')}('[aria-invalid=true], [name=code]')?.focus()
  }, [failure, needsCode])

  const fields = needsCode ? SECOND_FACTOR_FIELDS : LOGIN_FIELDS

  async function submit(event${ts(': SyntheticEvent<HTMLFormElement>')}) {
    event.preventDefault()
    if (isPending) return
    const entered = new FormData(event.currentTarget)
    const values = Object.fromEntries(fields.map(({ name }) => [name, entered.get(name)]))
    setIsPending(true)
    setFailure(undefined)
    // The login page sends a signed-in user on, so this error shows only if the browser drops the cookie.
    const redirectTo = \`\${loginPath}?\${new URLSearchParams({ returnTo, error: 'no_cookie' })}\`
    const result = await (needsCode ? api.verifySecondFactor : api.login)(values, { redirectTo })
    if (result.data?.isAuthenticated) return // The next page is loading.
    // A refused code may also mean that the time for it has run out.
    const session = result.data ?? (needsCode ? (await api.session()).data : undefined)
    if (session) setNeedsCode(session.pending !== null)
    if (result.error !== undefined) setFailure({ error: result.error, status: result.status, fields: fieldErrors(result.body) })
    setIsPending(false)
  }

  const hasFieldError = fields.some(({ name }) => failure?.fields?.[name])
  // Where the form goes without JavaScript: a code to the auth route, and a login to this page.
  const target = needsCode ? { method: 'post', action: '${app.basePath}/api/auth/second-factor' } : ${hasAction ? '{ action: logIn }' : "{ method: 'post' }"}

  return (
    <>
      <form ref={form} {...target} onSubmit={submit} style={styles.form}>
        <input type="hidden" name="returnTo" value={returnTo} />
        {failure && (
          <p role="alert" style={styles.error}>
            {hasFieldError ? 'Check the marked fields.' : sentenceOf(failure)}
          </p>
        )}
        {fields.map(({ label, ...input }) => {
          const error = failure?.fields?.[input.name]
          const id = \`login-\${input.name}\`
          return (
            <div key={id} style={styles.field}>
              <label htmlFor={id}>{label}</label>
              <input
                {...input}
                id={id}
                defaultValue={refusal?.entered?.[input.name]}
                required
                autoCapitalize="none"
                aria-invalid={Boolean(error)}
                aria-describedby={error && \`\${id}-error\`}
                style={styles.input}
              />
              {error && (
                <p id={\`\${id}-error\`} style={styles.error}>
                  {error}
                </p>
              )}
            </div>
          )
        })}
        {/* \`disabled\` would take the keyboard's focus away. */}
        <button aria-disabled={isPending} style={{ ...styles.button, opacity: isPending ? 0.7 : 1 }}>
          {isPending ? 'Logging in…' : needsCode ? 'Verify' : 'Log in'}
        </button>
      </form>
      {needsCode && (
        <form method="post" action="${app.basePath}/api/auth/logout">
          <input type="hidden" name="returnTo" value={\`\${loginPath}?\${new URLSearchParams({ returnTo })}\`} />
          <button style={styles.link}>Start again</button>
        </form>
      )}
    </>
  )
}

/** An outage's own message is meant for the developer. A status of 0 is no answer at all. */
function sentenceOf({ error, status = 400 }${ts(': Refusal')}) {
  return status === 0 || status >= 500 ? UNAVAILABLE : error
}

/** The code comes from the address, which anyone can write, so it is never shown itself. */
function refusalOf(code${ts(': string | undefined')}, awaitsCode${ts(': boolean')})${ts(': Refusal | undefined')} {
  if (!code || code === 'second_factor_required' || (code === 'no_cookie' && awaitsCode)) return undefined
  if (code === 'no_cookie') return { error: 'Your browser did not keep the login. Allow cookies, and use https.' }
  if (code === 'rate_limited') return { error: 'Too many attempts. Wait a little, and try again.' }
  if (code === 'session_expired') return { error: 'That took too long. Log in again.' }
  if (/^backend_|_unavailable$|^internal$|^misconfigured$/.test(code)) {
    return { error: UNAVAILABLE }
  }
  const error = 'That was not accepted. Check what you entered, and try again.'
  return code === 'second_factor_refused' ? { error, fields: { code: error } } : { error }
}

const styles = {
  form: { display: 'grid', gap: 16 },
  field: { display: 'grid', gap: 4 },
  input: { padding: 8, border: '1px solid #767676', borderRadius: 6, font: 'inherit' },
  error: { margin: 0, padding: '6px 10px', borderRadius: 6, background: '#fee2e2', color: '#991b1b' },
  button: ${BUTTON_STYLE},
  link: { padding: 0, border: 0, background: 'none', color: 'inherit', font: 'inherit', textDecoration: 'underline' },
}
`
}
