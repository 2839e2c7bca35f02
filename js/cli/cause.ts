// Why a login failed. The backend's own words are never repeated, since they may hold the password or a token.
import { backendOf, loginPath, type Contract } from './contract'
import { stepOf, type Examination } from './examine'
import { at, exists, isCsrfRefusal, jsonOf, wantsClient, type Reply, type Site } from './site'
import { commandLine } from './usage'

export const CSRF =
  'refuses a login that has no CSRF token. Name a call that sets the token as a cookie in `prepare`, and that cookie ' +
  'and its header in `csrf`, and pass the block with --backend. A token that is only in a page, as Rails has it, ' +
  'must be repeated in a cookie first.'

const PASSWORD = 'Check the password, and whether the backend wants --email, --username or another --field.'
const QUERY = { query: '{ __typename }' }

/** `null` when the login worked. */
export async function causeOf(site: Site, examination: Examination): Promise<string | null> {
  const { outcome, status, detail = '' } = stepOf(examination, 'login')
  const { contract } = examination
  if (outcome === 'ok') return null
  if (status === undefined && /corrupt message/.test(detail))
    return 'The backend does not speak TLS there. Try http://.'
  if (status === undefined) return 'Check the address, and that the backend is running.'
  if (/second factor/.test(detail)) return 'Use a test account with no second factor, except with --wrong-code.'
  if (status === 429) return 'The backend limits logins. Wait, and try again.'
  if (status >= 500) return contract.preset === 'strapi' ? STRAPI : "The backend's own log should say why it failed."

  const [path, { login, prepare }] = [loginPath(contract), backendOf(contract)]
  const isOwn = path.startsWith('/')
  const knock = isOwn ? await site.knock(path) : null
  if (knock && isCsrfRefusal(knock) && knock.status === status) {
    return prepare ? `${path} refused the CSRF token or the Origin. Check \`csrf\` and \`origin\`.` : `${path} ${CSRF}`
  }
  if (isOwn && !at(login, 'query') && isGraphql(await site.knock(path, QUERY))) return graphqlAt(path)
  const kind = (!exists(knock) || wantsClient(knock)) && (await kindOf(site))
  if (kind) return kind

  const byCookie = withCookieToken(examination)
  if (byCookie) return cookieRemedy(byCookie)
  if (/no access token/.test(detail))
    return 'If the password is right, name the place of the token in `read`, and pass it with --backend.'
  if (status === 401 && /api[ _-]?key/i.test(knock?.text ?? ''))
    return 'The backend wants a key. Pass it with --header.'
  if (status === 401 && (await site.knock('/gatehouse-doctor'))?.status === 401) {
    return `${PASSWORD} It answers 401 to every path, so also whether ${path} is its login: see --preset and --login.`
  }
  if ([400, 401, 403, 422].includes(status) || /refus/.test(detail)) return PASSWORD
  return `The login was tried at ${path}. Describe the backend with --preset, --login or --backend.`
}

/** The contract that was tried, with the token read from the cookie that the login set in place of one. */
export function withCookieToken(examination: Examination): Contract | undefined {
  const { contract } = examination
  const { read } = backendOf(contract)
  const accessToken = /no access token.*accessToken: '(cookie\.[\w.-]+)'/s.exec(
    stepOf(examination, 'login').detail ?? '',
  )?.[1]
  if (!accessToken || read?.accessToken === accessToken) return undefined
  return { ...contract, changes: { ...contract.changes, read: { ...read, accessToken } } }
}

/** All of the contract, since --backend turns the search off. A header's value may be a key, and is left out. */
function cookieRemedy({ preset, prefix, mode, changes }: Contract): string {
  const options = Object.entries({ preset, prefix, mode }).flatMap(([name, value]) =>
    value ? `--${name} ${value}, ` : [],
  )
  const block = JSON.stringify({ ...changes, headers: undefined })
  return `The token seems to be a cookie. Pass ${options.join('')}--backend a file with ${block}.`
}

const STRAPI =
  "The backend's own log should say why it failed. In production, Strapi sets its refresh cookie only over https: " +
  "behind a proxy it needs `server.proxy.koa`, and doctor needs --header 'x-forwarded-proto: https'."

/** What the backend is, if it is of a kind that has no login path. */
export async function kindOf(site: Site): Promise<string | null> {
  if (at(jsonOf(await site.get('/.well-known/openid-configuration')), 'authorization_endpoint')) {
    return (
      `${site.url} is an OpenID issuer, where users log in on its own pages. It goes in \`oidc.issuer\`, and your API in ` +
      `\`baseUrl\`: \`init --issuer\` writes that, and ${commandLine('doctor', '--issuer', site.url)} checks it.`
    )
  }
  for (const path of [...(site.root ? [''] : []), '/graphql', '/graphql/', '/api/graphql']) {
    if (isGraphql(await site.knock(path, QUERY))) return graphqlAt(site.root + path)
  }
  return null
}

const isGraphql = (reply: Reply | null): boolean => typeof at(jsonOf(reply), 'data', '__typename') === 'string'

const graphqlAt = (path: string): string =>
  `${path} speaks GraphQL. Give \`login\` your login mutation as its \`query\`, name the path in \`graphql\`, and pass the block with --backend.`
