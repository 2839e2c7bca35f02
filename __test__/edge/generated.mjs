// Seeded configurations, requests and cookies for the differential test.

export function generator(seed) {
  let state = Math.imul(seed, 2_654_435_761)
  const random = () => (state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) / 2 ** 32
  const pick = (list) => list[Math.floor(random() * list.length)]
  const some = (most, make) => Array.from({ length: Math.floor(random() * (most + 1)) }, make)
  const maybe = (odds, make) => (random() < odds ? make() : undefined)
  return { random, pick, some, maybe }
}

const NAMES = ['admin', 'docs', 'a', 'login', 'api', 'straße', 'ΟΔΟΣ', 'a b', 'x.y']
const ODD_SEGMENTS = [
  ...'en DE %64e xx K %E2%84%AA _next static auth session callback login/sms jwks index open feed'.split(' '),
  ...'% %2 %zz %ff %C3 %EF%BB%BF %00 %2500 %0A %20 %C2%A0 %C2%85 %2e%2e%3B .%20. ... ; ` " ~ + %3F %23'.split(' '),
]
const ENDINGS = ['/', '//', '.json', '.rsc', ';x', '%2F', '%3Fx', '%23x', '%20', '%09', '%E2%80%83', '%5C', '.']
const RETURN_TOS = [
  ...'/docs?a=1#b //other.test /\\other.test /a/../b /%2e%2e/b /é"<x> docs javascript:x /a%0Ab'.split(' '),
  ...'https://app.test/docs http://app.test/x https://admin.test/a?b https://u@app.test/ https://other.test'.split(' '),
  '',
  `/${'é'.repeat(1000)}`,
]
const RANGES = ['10.0.0.0/8', '10.1.2.3', '192.0.2.77/24', '0.0.0.0/0', '2001:db8::/32', '::1', '::/0']
const ADDRESSES = [
  ...'10.1.2.3 11.0.0.1 192.0.2.1:443 010.1.2.3 10.1.2 10.1.2.256 [10.1.2.3] 10.1.2.3:99999 unknown'.split(' '),
  ...'::ffff:10.1.2.3 ::FFFF:a01:203 2001:db8::1 [2001:DB8:0::1]:80 2001:db9::1 ::1 ::1%eth0 1::2::3 ::'.split(' '),
]
const HOSTS = ['app.test', 'app.test', 'APP.test:443', 'localhost:3000', '127.0.0.9', '[::1]:80', 'a.localhost', 'a b']
const ORIGINS = ['https://app.test', 'http://app.test', 'https://admin.test', 'https://other.test', 'null']

export function configurationOf({ pick, some, maybe }) {
  const pattern = () =>
    `/${some(2, () => pick([...NAMES, '*', 'admin', 'docs'])).join('/')}${pick(['', '', '/**', '/*', '/'])}`
  const rules = (names) => Object.fromEntries(some(3, () => [pattern(), [pick(names), ...some(1, () => pick(names))]]))
  const trustProxy = maybe(0.4, () => pick([1, 2, { header: 'X-Real-IP' }]))
  const login = pick([
    {},
    {},
    { oidc: { issuer: 'https://id.test', clientId: 'app', clientSecret: 'secret' } },
    { backend: { logins: { sms: '/sms' }, authorize: '/authorize', exchange: '/exchange' } },
  ])
  return {
    ...login,
    trustProxy,
    appUrl: maybe(0.3, () => pick(['https://app.test', 'https://app.test/shop/'])),
    cookie: maybe(0.3, () => pick([{ name: 'own' }, { domain: 'app.test' }, { secure: !!login.oidc }])),
    i18n: maybe(0.4, () => ({ locales: ['en', 'de', 'k'], defaultLocale: pick(['en', undefined]) })),
    guest: login.oidc ? undefined : maybe(0.2, () => ({ endpoints: ['/a/**'] })),
    proxy: maybe(0.5, () => ({
      mount: pick(['/api', '/api', '/docs/']),
      publicEndpoints: some(1, pattern),
      optionalAuth: some(1, pattern),
      upstreams: { '/open': { url: 'http://localhost/', auth: 'none' }, '/open/a': 'http://localhost/' },
    })),
    csrf: maybe(0.5, () => ({
      strategy: pick(['fetch-metadata', 'double-submit', 'both']),
      trustedOrigins: some(1, () => 'https://ADMIN.test/'),
      trustSameSite: pick([true, false]),
    })),
    routes: {
      public: some(3, pattern),
      protected: some(3, pattern),
      guestOnly: some(2, pattern),
      roles: rules(['admin', 'member', 'owner']),
      permissions: maybe(0.4, () => rules(['read', 'write'])),
      addresses: maybe(trustProxy ? 0.7 : 0.03, () => rules(RANGES)),
      protectedByDefault: maybe(0.3, () => true),
      loginPath: maybe(0.4, () => pick(['/a?x=1#y', '/api/auth/login', 'https://app.test/login', '/de/login'])),
      forbiddenPath: maybe(0.5, () => pick(['/docs', '/straße', '/de/docs/?a', '/login'])),
      redirectAuthenticatedTo: maybe(0.3, () => pick(['/a b', '/admin'])),
    },
  }
}

export function pathOf({ pick, some, maybe, random }) {
  const onLetter = (change) => (text) => {
    const letters = [...text]
    const at = Math.floor(random() * letters.length)
    return letters.map((letter, index) => (index === at ? change(letter) : letter)).join('')
  }
  const escaped = (letter) => Buffer.from(letter).toString('hex').replace(/../g, '%$&')
  const changes = [
    (name) => name.toUpperCase(),
    (name) => name.toLowerCase().replace('s', 'ſ'),
    (name) => name + pick(ENDINGS),
    (name) => pick(ODD_SEGMENTS) + pick(['', '%2F', '%5C', '/']) + name,
    onLetter(escaped),
    onLetter((letter) => escaped(letter).replaceAll('%', pick(['%25', '%2525', '%252525']))),
  ]
  const segment = () => some(1, () => pick(changes)).reduce((name, change) => change(name), pick(NAMES))
  const start = pick(['', '', '', '', '/de', '/api', '/api/auth', '/api/open', '/_next/static', '/shop'])
  const segments = some(3, () => (random() < 0.15 ? pick(ODD_SEGMENTS) : segment()))
  const query = maybe(0.4, () => pick([`?returnTo=${encodeURIComponent(pick(RETURN_TOS))}`, '?a=1&b=%zz+é', '??x']))
  return `${start}/${segments.join('/')}${query ?? ''}`
}

export function requestInitOf({ pick, some, maybe }) {
  const addresses = () => [pick(ADDRESSES), ...some(2, () => pick(ADDRESSES))].join(', ')
  const headers = {
    host: pick(HOSTS),
    accept: maybe(0.9, () => pick(['text/html', 'text/html', 'application/json', '*/*'])),
    origin: maybe(0.3, () => pick(ORIGINS)),
    'x-forwarded-host': maybe(0.1, () => `${pick(HOSTS)}, inner.test`),
    'x-forwarded-proto': maybe(0.3, () => pick(['https', 'HTTPS, http', 'http'])),
    'x-forwarded-for': maybe(0.9, addresses),
    'x-real-ip': maybe(0.9, addresses),
    'sec-fetch-site': maybe(0.6, () => pick(['same-origin', 'same-origin', 'same-site', 'cross-site', 'none'])),
    'content-type': maybe(0.3, () => pick(['application/x-www-form-urlencoded', 'application/json'])),
    'access-control-request-method': maybe(0.3, () => 'PUT'),
    'access-control-request-headers': maybe(0.1, () => 'x-own'),
    'next-action': maybe(0.05, () => 'action'),
    'next-url': maybe(0.05, () => '/docs'),
  }
  return {
    method: pick(['GET', 'GET', 'GET', 'GET', 'HEAD', 'POST', 'POST', 'OPTIONS']),
    headers: Object.fromEntries(Object.entries(headers).filter(([, value]) => value)),
  }
}

/** A Cookie header, most often as it was, and otherwise damaged or among others. */
export function spoiled(header, { pick, random }) {
  const at = Math.floor(random() * header.length)
  const pairs = header.split('; ')
  const [name] = header.split('=')
  const changes = [
    () => header.slice(0, at) + pick([...'Aa0-_=+/~ %;é']) + header.slice(at + 1),
    () => header.slice(0, -1) + pick([...'ABEQRgw']),
    () => header.slice(0, at),
    () => `${header}=`,
    () => header.replaceAll(/__(Host|Secure)-/g, ''),
    () => header.replace('=', ' =\t'),
    () => header.replace(/=\d~/, `=${pick([1, 2, 3, 9])}~`),
    () => pairs.toReversed().join(';'),
    () => pairs.slice(0, -1).join('; '),
    () => `${`${name}=stale; `.repeat(pick([1, 2, 3]))}${header}`,
    () => `theme=é; flag; ${header}; ${name}.3=stale`,
  ]
  return random() < 0.7 ? header : pick(changes)()
}
