/* global gatehouse */
import assert from 'node:assert/strict'
import { after, before, test } from 'node:test'
import { fileURLToPath } from 'node:url'
import { build } from 'esbuild'
import { createNodeHandler } from 'next-gatehouse/node'
import { closeContext, launchChromium } from '../support/chromium.mjs'
import { PASSWORD, SECRET, listen, startBackend } from '../support/index.mjs'

let chromium, script

before(async () => {
  const stdin = {
    contents: "export * from 'next-gatehouse/client'",
    resolveDir: fileURLToPath(new URL('.', import.meta.url)),
  }
  script = (await build({ stdin, bundle: true, globalName: 'gatehouse', write: false })).outputFiles[0].text
  chromium = await launchChromium()
})
after(() => chromium.close())

const showPage = (res) => res.setHeader('content-type', 'text/html').end(`<!doctype html><script>${script}</script>`)

/**
 * A user signed in at the app, and a second server under two names: `sibling` is another origin of the same site, so
 * the browser sends it the app's Lax cookie, and `stranger` is another site.
 */
async function start(t, csrf = () => ({})) {
  const backend = await startBackend()
  const second = await listen((_req, res) => showPage(res))
  const origins = { sibling: `http://localhost:${second.port}`, stranger: second.url }
  const handler = createNodeHandler({ baseUrl: backend.url, secret: SECRET, csrf: csrf(origins) })
  const app = await listen((req, res) => handler(req, res, () => showPage(res)))
  origins.app = `http://localhost:${app.port}`
  const context = await chromium.newContext()
  t.after(() => Promise.all([closeContext(context), app.close(), second.close(), backend.close()]))

  async function open(name) {
    const page = await context.newPage()
    await page.goto(origins[name])
    return page
  }
  const home = await open('app')
  const login = (password) => gatehouse.createClient().login({ username: 'demo', password })
  assert.equal((await home.evaluate(login, PASSWORD)).status, 200)
  return { backend, home, open, mount: `${origins.app}/api` }
}

/** Submits a form as a page of any site can, and gives the status of the answer. */
async function submitForm(page, action, fields = {}) {
  const answered = page.waitForResponse(action)
  const inputs = Object.entries(fields).map(([name, value]) => `<input name="${name}" value="${value}">`)
  await page.setContent(`<form method="post" action="${action}">${inputs.join('')}<button>Go</button></form>`)
  await page.click('button')
  return (await answered).status()
}

/** The status of a credentialed fetch, or 'blocked' when the browser lets the page see nothing. */
const tryFetch = (page, url, init) =>
  page.evaluate(
    (call) =>
      fetch(call.url, { credentials: 'include', ...call.init }).then(
        ({ status }) => status,
        () => 'blocked',
      ),
    { url, init },
  )

const PUT_JSON = { method: 'PUT', headers: { 'content-type': 'application/json' }, body: '{}' }
const userAt = (page) => page.evaluate(async () => (await (await fetch('/api/auth/session')).json()).userId)

for (const strategy of ['fetch-metadata', 'double-submit', 'both']) {
  test(`with ${strategy}, the app's own client writes unasked, and other origins can neither write nor read`, async (t) => {
    const { backend, home, open, mount } = await start(t, () => ({ strategy }))
    assert.equal(await home.evaluate(async () => (await gatehouse.createClient().post('/notes')).data.user), 'demo')

    for (const name of ['sibling', 'stranger']) {
      const page = await open(name)
      await tryFetch(page, `${mount}/notes`, { method: 'POST', mode: 'no-cors', body: 'text' })
      assert.equal(await tryFetch(page, `${mount}/notes`, PUT_JSON), 'blocked')
      assert.equal(await tryFetch(page, `${mount}/auth/session`), 'blocked')
      assert.equal(await submitForm(page, `${mount}/notes`), 403)
      assert.equal(
        await submitForm(await open(name), `${mount}/auth/login`, { username: 'admin', password: PASSWORD }),
        403,
      )
    }
    assert.equal(backend.callsTo('/notes').length, 1)
    assert.equal(await userAt(home), 'demo')
  })
}

test("with trustSameSite a sibling's form arrives as the user, and a stranger's still does not", async (t) => {
  const { backend, open, mount } = await start(t, () => ({ trustSameSite: true }))
  assert.equal(await submitForm(await open('sibling'), `${mount}/notes`), 200)
  assert.equal(await submitForm(await open('stranger'), `${mount}/notes`), 403)
  assert.deepEqual(
    backend.callsTo('/notes').map(({ token }) => token),
    [backend.issued[0].accessToken],
  )
})

test('a trusted origin passes its preflight, writes with the client and reads the answer', async (t) => {
  const { open, mount } = await start(t, ({ sibling }) => ({ strategy: 'both', trustedOrigins: [sibling] }))
  const page = await open('sibling')
  const write = async (url) => (await gatehouse.createClient({ mount: url }).put('/notes', { body: { a: 1 } })).data
  const echo = await page.evaluate(write, mount)
  assert.deepEqual([echo.method, echo.user, echo.body], ['PUT', 'demo', '{"a":1}'])
  assert.equal(await tryFetch(page, `${mount}/notes`, PUT_JSON), 403)
  assert.equal(await tryFetch(await open('stranger'), `${mount}/notes`, PUT_JSON), 'blocked')
})
