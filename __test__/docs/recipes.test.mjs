// Recipes that a type check cannot vouch for, run as they are printed.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import path from 'node:path'
import { test } from 'node:test'
import { pathToFileURL } from 'node:url'
import { transform } from 'esbuild'
import { blocksOf } from '../../scripts/lib/doc-blocks.mjs'
import { ROOT } from '../../scripts/lib/run.mjs'
import { createBrowser, json, SECRET, startBackend, webDoor } from '../support/index.mjs'

/** Runs the block that holds `text`, with `auth` as the app's configuration. */
async function runRecipe(t, text, auth) {
  const block = blocksOf('docs/recipes.md').find(({ code }) => code.includes(text))
  const { code } = await transform(block.code.replace('@/lib/auth', './auth.mjs'), { loader: 'ts' })
  // Inside the checkout, where the package resolves to itself.
  fs.mkdirSync(path.join(ROOT, '.work'), { recursive: true })
  const dir = fs.mkdtempSync(path.join(ROOT, '.work', 'recipe-'))
  t.after(() => fs.rmSync(dir, { recursive: true }))
  fs.writeFileSync(path.join(dir, 'auth.mjs'), `export const auth = ${JSON.stringify(auth)}`)
  fs.writeFileSync(path.join(dir, 'recipe.mjs'), code)
  return import(pathToFileURL(path.join(dir, 'recipe.mjs')))
}

async function backendFor(t) {
  const backend = await startBackend()
  t.after(backend.close)
  return backend
}

test("each tenant keeps the app's contract, is found on any port, and has sessions of its own", async (t) => {
  const [north, south] = [await backendFor(t), await backendFor(t)]
  Object.assign(process.env, { NORTH_API_URL: north.url, SOUTH_API_URL: south.url })
  south.on('/enter', (_req, res) => json(res, south.signIn('demo')))
  const { handle } = await runRecipe(t, 'lib/tenants', { secret: SECRET, backend: { login: '/enter' } })
  const browser = createBrowser(webDoor(handle, 'https://south.example.com:3000'))
  assert.equal((await browser.login()).status, 200)
  assert.equal(south.counts.login, 0)

  const [[name, value]] = browser.cookies
  async function sessionAt(host, cookie) {
    const request = new Request('http://localhost/api/auth/session', { headers: { host, cookie } })
    return (await (await handle(request)).json()).isAuthenticated
  }
  assert.equal(await sessionAt('south.example.com', `${name}=${value}`), true)
  assert.equal(await sessionAt('north.example.com', `${name.replace('south', 'north')}=${value}`), false)
})

test("the recipe's test request reaches the backend as the user", async (t) => {
  const backend = await backendFor(t)
  backend.on('/notes', (req, res) => json(res, { isTest: req.headers.authorization === 'Bearer test-access-token' }))
  const { response } = await runRecipe(t, 'createSessionCookie', { baseUrl: backend.url, secret: SECRET })
  assert.deepEqual(await response.json(), { isTest: true })
})
