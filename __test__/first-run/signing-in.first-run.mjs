// A new user's first minutes: create-next-app, npm install, init or the README, next build, and a login at real Django.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { after, before, describe, test } from 'node:test'
import { blocksOf, docPages } from '../../scripts/lib/doc-blocks.mjs'
import { readJson } from '../../scripts/lib/build.mjs'
import { run, runPersistently } from '../../scripts/lib/run.mjs'
import { startSimpleJwt } from '../backends/real/index.mjs'
import { inTerminal } from '../cli/run.mjs'
import { CLIENT } from '../identity/mock-provider.mjs'
import { startRealProvider } from '../identity/real-provider.mjs'
import { closeContext, launchChromium, PLAIN_HOST } from '../support/chromium.mjs'
import { json, listen, PASSWORD, startBackend } from '../support/index.mjs'
import { writeTree } from '../support/next-app.mjs'
import { freePort } from '../support/servers.mjs'
import { launchFirefox } from './firefox.mjs'
import { build, createApp, edit, ENV, restore, screenshot, serve } from './new-app.mjs'

const VISITORS = [
  { name: 'Chromium', browser: 'chromium', javaScriptEnabled: true },
  { name: 'Chromium without JavaScript', browser: 'chromium', javaScriptEnabled: false },
  { name: 'Firefox', browser: 'firefox', javaScriptEnabled: true },
]
const CODE = '123456'
const BASE_PATH = '/shop'

const LOCALE_LAYOUT = `export default function Layout({ children }: { children: React.ReactNode }) {
  return <html><body>{children}</body></html>
}`

const browsers = {}
let django, app

before(async () => {
  django = await startSimpleJwt()
  app = await createApp()
  browsers.chromium = await launchChromium()
  browsers.firefox = await launchFirefox()
})
after(() => Promise.all([django, ...Object.values(browsers)].map((running) => running?.close())))

const npx = (dir, args, env) => run('npx', ['--no', '--', ...args], { cwd: dir, env: { ...ENV, ...env } })
const initForDjango = (dir) =>
  npx(dir, ['gatehouse', 'init', '--url', django.url, '--username', 'demo'], {
    GATEHOUSE_PASSWORD: django.account.password,
  })
const setBasePath = (dir) => edit(dir, 'next.config.ts', /NextConfig = \{/, `$& basePath: '${BASE_PATH}',`)
const button = (page, name) => page.getByRole('button', { name, exact: true })
// Next has an alert of its own, outside the form, for announcing routes.
const alert = (page, hasText) => page.locator('form').getByRole('alert').filter({ hasText }).waitFor()
const slug = (text) => text.toLowerCase().replaceAll(/\W+/g, '-')

/** A page with no cookies, on which any uncaught error fails the test. */
async function open(t, { browser, javaScriptEnabled }) {
  const context = await browsers[browser].newContext({ javaScriptEnabled, viewport: { width: 800, height: 560 } })
  // Under next dev, the first visit to a page waits for it to be compiled.
  context.setDefaultTimeout(240_000)
  const page = await context.newPage()
  const errors = []
  page.on('pageerror', (error) => errors.push(error.message))
  t.after(async () => {
    await closeContext(context)
    assert.deepEqual(errors, [])
  })
  return page
}

/** Until React has taken the form over, it is sent as it would be without JavaScript. */
async function formIsReady(page, { javaScriptEnabled }) {
  if (!javaScriptEnabled) return
  await page.waitForFunction(() => Object.keys(document.forms[0] ?? {}).some((key) => key.startsWith('__reactProps')))
}

async function submit(page, fields, name = 'Log in') {
  for (const [label, value] of Object.entries(fields)) {
    const input = page.getByLabel(label, { exact: true })
    // In Firefox, `fill` adds to what an email field holds.
    if ((await input.inputValue()) !== value) await input.fill(value)
  }
  await button(page, name).click()
}

/** The same visits for each kind of app that `init` has set up for Django. */
function logsInAndOut(kind, serverOf, { visitors = VISITORS, basePath = '', locale = '' } = {}) {
  for (const visitor of visitors) {
    test(`${visitor.name} is sent to the login page, logs in, returns, and logs out`, async (t) => {
      const url = serverOf().url + basePath + locale
      const page = await open(t, visitor)
      const shoot = (step) => screenshot(page, slug(`${kind} ${visitor.name} ${step}`))
      await page.goto(`${url}/dashboard?tab=2`)
      assert.equal(page.url().split('?')[0], `${url}/login`)
      assert.equal(await page.title(), 'Log in')
      await formIsReady(page, visitor)

      await submit(page, { Username: ' ', Password: 'any' })
      await alert(page, 'Check the marked fields')
      const describedBy = await page.locator('[name=username][aria-invalid=true]').getAttribute('aria-describedby')
      assert.equal(await page.locator(`#${describedBy}`).textContent(), 'This field may not be blank.')
      await shoot('field error')

      await page.getByLabel('Username').clear()
      await submit(page, { Username: 'demo', Password: 'not-this-one' })
      await alert(page, 'No active account')
      assert.equal(await page.getByLabel('Username').inputValue(), 'demo')
      assert.doesNotMatch(await page.content(), /not-this-one/)
      await shoot('refused')

      await submit(page, { Username: 'demo', Password: django.account.password })
      await page.getByText('"user_id"').waitFor()
      assert.equal(page.url(), `${url}/dashboard?tab=2`)
      await shoot('dashboard')
      await page.goto(`${url}/login`)
      assert.equal(page.url(), `${url}/dashboard`)
      if (visitor.javaScriptEnabled) {
        const echo = await page.evaluate((at) => fetch(at).then((response) => response.json()), `${basePath}/api/echo`)
        assert.equal(echo.user, 'demo')
      }

      const earlier = (await django.calls()).length
      await button(page, 'Log out').click()
      await page.waitForURL(`${url}/login`)
      assert.deepEqual((await django.calls()).slice(earlier), ['POST /token/blacklist/ 200'])
      await page.goto(`${url}/dashboard`)
      assert.equal(page.url().split('?')[0], `${url}/login`)
    })
  }
}

/** A page at 127.0.0.1, which is another site than localhost. */
async function otherSite(t, html) {
  const site = await listen((_req, res) => res.writeHead(200, { 'content-type': 'text/html' }).end(html))
  t.after(() => site.close())
  return site.url
}

/** The login page takes its own form, so it needs the CSRF check too. */
function refusesOtherSites(addressOf) {
  test("a copy of the login's form on another site logs no one in", async (t) => {
    const page = await open(t, VISITORS[1])
    await page.goto(addressOf())
    const form = await page.locator('form').evaluate(({ outerHTML }) => outerHTML)
    await page.goto(await otherSite(t, form.replace('<form', `<form action="${addressOf()}"`)))
    const answered = page.waitForResponse(addressOf())
    await submit(page, { Username: 'demo', Password: django.account.password })
    assert.equal((await answered).status(), 403)
    assert.deepEqual(await page.context().cookies(), [])
  })
}

test('installing the package adds nothing else, and prints no warning', () => {
  assert.match(app.installLog, /added 1 package\b/)
  assert.doesNotMatch(app.installLog, /warn|deprecated/i)
})

describe("init, asked in a terminal, in create-next-app's default app", () => {
  let server, buildLog
  before(async () => {
    assert.match(fs.readFileSync(path.join(app.dir, 'next.config.ts'), 'utf8'), /cacheComponents: true/)
    const answers = [
      ["backend's URL", `${django.url}\r`],
      ['How do users log in?', '\r'],
      ['Its username', 'demo\r'],
      ['Its password', `${django.account.password}\r`],
    ]
    const env = { ...process.env, ...ENV }
    const { code, screen } = await inTerminal(['npx', '--no', 'gatehouse', 'init'], answers, { cwd: app.dir, env })
    assert.equal(code, 0, screen)
    buildLog = await build(app.dir)
    server = await serve(app.dir)
  })
  after(() => server?.stop())

  test("the build warns of nothing, and the app's own lint passes", async () => {
    assert.doesNotMatch(buildLog, /warn|⚠/i)
    await npx(app.dir, ['eslint', '--max-warnings=0'])
  })

  logsInAndOut('default', () => server)

  test('a field with an error gets the focus', async (t) => {
    const page = await open(t, VISITORS[0])
    await page.emulateMedia({ colorScheme: 'dark' })
    await page.goto(`${server.url}/login`)
    await formIsReady(page, VISITORS[0])
    await submit(page, { Username: ' ', Password: 'any' })
    await alert(page, 'Check the marked fields')
    await page.locator('[name=username][aria-invalid=true]:focus').waitFor()
    await screenshot(page, 'field-error-dark')
  })

  test('a login under way shows, is sent once, and does not follow a returnTo off the site', async (t) => {
    const page = await open(t, VISITORS[0])
    const held = []
    await page.route('**/api/auth/login', (route) => void held.push(route))
    await page.goto(`${server.url}/login?returnTo=//elsewhere.invalid/`)
    await formIsReady(page, VISITORS[0])
    const sent = page.waitForRequest('**/api/auth/login')
    await submit(page, { Username: 'demo', Password: django.account.password })
    await sent
    await button(page, 'Logging in…').press('Enter')
    await screenshot(page, 'pending')
    assert.equal(held.length, 1)
    await held[0].continue()
    await page.waitForURL(`${server.url}/dashboard`)
  })

  refusesOtherSites(() => `${server.url}/login`)

  test('the server has logged no error', () => assert.doesNotMatch(server.log(), /error|⨯|⚠/i))

  for (const visitor of VISITORS.slice(0, 2)) {
    test(`${visitor.name}, on plain http at another name than localhost, is told that the cookie was dropped`, async (t) => {
      const page = await open(t, visitor)
      await page.goto(`http://${PLAIN_HOST}:${server.port}/dashboard`)
      await formIsReady(page, visitor)
      await submit(page, { Username: 'demo', Password: django.account.password })
      await alert(page, 'did not keep the login')
      await server.waitForLog(/plain http.*secure: false/)
      await screenshot(page, slug(`plain http ${visitor.name}`))
    })
  }
})

describe('the same app under next dev', () => {
  let server
  before(async () => (server = await serve(app.dir, { command: 'dev' })))
  after(() => server?.stop())

  logsInAndOut('dev', () => server, { visitors: VISITORS.slice(0, 1) })
  test('the server has logged no error', () => assert.doesNotMatch(server.log(), /Error|⨯/))
})

describe("the README's blocks, pasted into the default app", () => {
  let server
  before(async () => {
    await restore(app.dir)
    const secret = (await npx(app.dir, ['gatehouse', 'secret'])).stdout
    const files = blocksOf('README.md').map(({ name, extension, code }) => [`${name}.${extension}`, code])
    writeTree(app.dir, { ...Object.fromEntries(files), '.env.local': `API_URL=${django.url}\nAUTH_SECRET=${secret}` })
    await build(app.dir)
    server = await serve(app.dir)
  })
  after(() => server?.stop())

  for (const visitor of VISITORS) {
    test(`${visitor.name} is refused, logs in and logs out`, async (t) => {
      const page = await open(t, visitor)
      async function logIn(password) {
        await page.getByPlaceholder('Username').fill('demo')
        await page.getByPlaceholder('Password').fill(password)
        await button(page, 'Log in').click()
      }
      await page.goto(server.url)
      await logIn('wrong')
      await alert(page, 'did not work')
      await screenshot(page, slug(`readme ${visitor.name}`))
      await logIn(django.account.password)
      await page.getByText('Hello, user 1.').waitFor()
      await button(page, 'Log out').click()
      await button(page, 'Log in').waitFor()
      assert.equal(page.url(), `${server.url}/`)
    })
  }
})

/** Where a block of the docs goes in an app, with the page that a component needs in order to be built at all. */
function filesOfBlock({ page, line, name, extension, code }) {
  const route = `recipes/${path.basename(page, '.md')}-${line}`
  if (name?.startsWith('app/api/[')) return { [`app/${route}/[...path]/route.ts`]: code }
  if (name?.startsWith('pages/api/')) return { [`pages/api/${route}/[...path].ts`]: code }
  if (name && /^(app\/|proxy$|instrumentation$)/.test(name)) return { [`${name}.${extension}`]: code }
  if (/export const (GET|POST)\b/.test(code)) return { [`app/${route}/route.ts`]: code }
  if (extension !== 'tsx') return {}
  if (code.includes('getServerSideProps')) return { [`pages/${route}.tsx`]: code }
  if (code.includes('export default')) return { [`app/${route}/page.tsx`]: code }
  const [, component] =
    code.match(/export (?:async )?(?:function|const) ([A-Z]\w*)/) ?? assert.fail(`${page}:${line} has no component`)
  const wrapper = `import { ${component} } from './recipe'\nexport default function Page() { return <${component} /> }`
  return { [`app/${route}/recipe.tsx`]: code, [`app/${route}/page.tsx`]: wrapper }
}

test("every page, component and route in the docs builds in the default app, beside the README's blocks", async () => {
  await restore(app.dir)
  const zod = `zod@${readJson('package.json').devDependencies.zod}`
  await runPersistently('npm', ['install', '--no-audit', '--prefer-offline', zod], { cwd: app.dir, env: ENV })
  const readme = blocksOf('README.md').map(({ name, extension, code }) => ({ [`${name}.${extension}`]: code }))
  const files = Object.assign({}, ...readme, ...docPages().flatMap(blocksOf).map(filesOfBlock))
  writeTree(app.dir, files)
  const log = await build(app.dir)
  const routes = Object.keys(files).flatMap((file) => file.match(/recipes\/[\w-]+/) ?? [])
  assert.ok(routes.length > 5)
  for (const route of routes) assert.ok(log.includes(route), `${route} is missing from:\n${log}`)
})

describe('init, given flags, in an app with JavaScript, src/ and the Pages Router', () => {
  let server
  before(async () => {
    const { dir } = await createApp(['--js', '--src-dir', '--no-app', '--no-tailwind', '--no-linter'])
    const { stdout } = await initForDjango(dir)
    assert.match(stdout, /Pages Router, JavaScript, in src/)
    await build(dir)
    server = await serve(dir)
  })
  after(() => server?.stop())

  logsInAndOut('pages', () => server)
})

describe('init in Next.js 15.5, with a basePath and every page below [locale]', () => {
  let server
  before(async () => {
    const { dir } = await createApp(['--no-tailwind', '--no-eslint', '--no-src-dir'], '15.5.28')
    setBasePath(dir)
    for (const name of ['layout.tsx', 'page.tsx']) fs.rmSync(path.join(dir, 'app', name))
    writeTree(dir, { 'app/[locale]/layout.tsx': LOCALE_LAYOUT, 'messages/en.json': '{}', 'messages/de.json': '{}' })
    const { stdout } = await initForDjango(dir)
    assert.match(stdout, /Next\.js 15, App Router[^]*localhost:3000\/shop\/de\/dashboard/)
    await build(dir)
    server = await serve(dir)
  })
  after(() => server?.stop())

  logsInAndOut('next 15', () => server, { visitors: VISITORS.slice(0, 2), basePath: BASE_PATH, locale: '/de' })
})

describe('init in an app with TypeScript, the Pages Router and a basePath', () => {
  let server
  before(async () => {
    await restore(app.dir)
    fs.rmSync(path.join(app.dir, 'app'), { recursive: true })
    writeTree(app.dir, { 'pages/index.tsx': 'export default function Home() {\n  return <p>Home</p>\n}\n' })
    setBasePath(app.dir)
    assert.match((await initForDjango(app.dir)).stdout, /Pages Router, TypeScript/)
    edit(app.dir, 'lib/auth.ts', 'routes:', "cookie: { partitioned: 'FRAMED' in process.env },\n  routes:")
    await build(app.dir)
    server = await serve(app.dir)
  })
  after(() => server?.stop())

  test("the app's own lint passes", () => npx(app.dir, ['eslint', '--max-warnings=0']))
  logsInAndOut('typed pages', () => server, { visitors: VISITORS.slice(0, 2), basePath: BASE_PATH })
  refusesOtherSites(() => `${server.url}${BASE_PATH}/login`)

  async function logInInFrame(t, { url }) {
    const page = await open(t, VISITORS[0])
    await page.goto(await otherSite(t, `<iframe src="${url}${BASE_PATH}/dashboard" width="700" height="500"></iframe>`))
    const [frame] = page.mainFrame().childFrames()
    await formIsReady(frame, VISITORS[0])
    const navigated = page.waitForEvent('framenavigated')
    await submit(frame, { Username: 'demo', Password: django.account.password })
    await navigated
    return { page, frame, heading: await frame.getByRole('heading').textContent() }
  }

  test("in another site's frame, the usual cookie is dropped, and the form says so", async (t) => {
    await alert((await logInInFrame(t, server)).frame, 'did not keep the login')
  })

  test("in another site's frame, a partitioned cookie signs in there alone, and is removed at logout", async (t) => {
    const framed = await serve(app.dir, { env: { FRAMED: '1' } })
    t.after(() => framed.stop())
    const { page, frame, heading } = await logInInFrame(t, framed)
    assert.equal(heading, 'Dashboard')
    await screenshot(page, 'frame')
    const tab = await page.context().newPage()
    await tab.goto(`${framed.url}${BASE_PATH}/dashboard`)
    assert.equal(await tab.title(), 'Log in')

    await button(frame, 'Log out').click()
    await button(frame, 'Log in').waitFor()
    assert.deepEqual(await page.context().cookies(), [])
  })
})

describe('init --issuer in the default app, with a basePath', () => {
  let provider, server
  before(async () => {
    const port = await freePort()
    provider = await startRealProvider(`http://localhost:${port}${BASE_PATH}`)
    await restore(app.dir)
    setBasePath(app.dir)
    const { stdout } = await npx(app.dir, ['gatehouse', 'init', '--url', django.url, '--issuer', provider.url])
    assert.match(stdout, /Redirect +http:\/\/localhost:3000\/shop\/api\/auth\/callback/)
    edit(app.dir, '.env.local', ':3000', `:${port}`)
    edit(app.dir, '.env.local', 'CLIENT_ID=', `$&${CLIENT.clientId}`)
    edit(app.dir, '.env.local', 'CLIENT_SECRET=', () => `CLIENT_SECRET='${CLIENT.clientSecret.replaceAll('$', '\\$')}'`)
    await build(app.dir)
    server = await serve(app.dir, { port })
  })
  after(() => Promise.all([server?.stop(), provider?.close()]))

  for (const visitor of VISITORS.slice(0, 2)) {
    test(`${visitor.name} is sent to the provider, returns, and logs out there too`, async (t) => {
      const page = await open(t, visitor)
      const dashboard = `${server.url}${BASE_PATH}/dashboard?tab=2`
      await page.goto(dashboard)
      await page.locator('[name=account]').fill('demo')
      await button(page, 'Sign in').click()
      await page.getByText('demo@example.com').waitFor()
      assert.equal(page.url(), dashboard)
      await button(page, 'Log out').click()
      await button(page, 'Sign out').click()
      await page.waitForURL(server.url + BASE_PATH)
      await page.goto(dashboard)
      await button(page, 'Sign in').waitFor()
    })
  }
})

// Each plays its preset's second factor on the mock backend. `again` is what the form asks for beside the code.
const SECOND_FACTORS = {
  djRestAuth: {
    first: { Username: 'demo', Password: PASSWORD },
    again: {},
    play(backend) {
      backend.on('/login/', (_req, res) => json(res, { mfa_required: true, ephemeral_token: 'the-challenge' }))
      backend.on('/user/', (_req, res) => json(res, { pk: 1, username: 'demo' }))
      backend.on('/mfa/verify/', ({ call: { fields } }, res) =>
        fields.code === CODE && fields.ephemeral_token === 'the-challenge'
          ? json(res, { access: backend.signIn('demo').accessToken })
          : json(res, { code: ['Wrong code.'] }, 400),
      )
    },
  },
  aspNetIdentity: {
    first: { Email: 'demo@example.com', Password: PASSWORD },
    again: { Email: 'demo@example.com', Password: PASSWORD },
    play(backend) {
      backend.on('/manage/info', (_req, res) => json(res, { email: 'demo@example.com' }))
      backend.on('/login', ({ call: { fields } }, res) =>
        fields.twoFactorCode === CODE && fields.password === PASSWORD
          ? json(res, backend.signIn('demo'))
          : json(res, { detail: fields.twoFactorCode ? 'Failed' : 'RequiresTwoFactor' }, 401),
      )
    },
  },
}

for (const [preset, { first, again, play }] of Object.entries(SECOND_FACTORS)) {
  describe(`the second factor of ${preset}`, () => {
    let backend, server
    before(async () => {
      backend = await startBackend()
      play(backend)
      await restore(app.dir)
      await npx(app.dir, ['gatehouse', 'init', '--url', backend.url, '--preset', preset])
      await build(app.dir)
      server = await serve(app.dir)
    })
    after(() => Promise.all([server?.stop(), backend?.close()]))

    for (const visitor of VISITORS) {
      test(`${visitor.name} starts again, gives a wrong code, then the right one, and returns`, async (t) => {
        const page = await open(t, visitor)
        await page.goto(`${server.url}/dashboard?tab=2`)
        await formIsReady(page, visitor)
        await submit(page, first)
        await button(page, 'Start again').click()
        await button(page, 'Log in').waitFor()
        await formIsReady(page, visitor)
        await submit(page, first)

        await button(page, 'Verify').waitFor()
        assert.equal(await page.locator('form').getByRole('alert').count(), 0)
        await submit(page, { ...again, 'Verification code': '000000' }, 'Verify')
        await alert(page)
        if (!visitor.javaScriptEnabled) await page.locator('[name=code][aria-invalid=true]').waitFor()
        await screenshot(page, slug(`${preset} ${visitor.name}`))
        await submit(page, { ...again, 'Verification code': CODE }, 'Verify')
        await page.waitForURL(`${server.url}/dashboard?tab=2`)
        await button(page, 'Log out').waitFor()
      })
    }

    test('with the backend gone, the form has a sentence for the visitor, with JavaScript or without', async (t) => {
      await backend.close()
      for (const visitor of VISITORS.slice(0, 2)) {
        const page = await open(t, visitor)
        await page.goto(`${server.url}/login`)
        await formIsReady(page, visitor)
        await submit(page, first)
        await alert(page, 'not possible right now')
      }
    })
  })
}
