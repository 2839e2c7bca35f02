// The Edge middleware in this process, beside the app that it asks.
import assert from 'node:assert/strict'
import { authMiddleware } from 'next-gatehouse/edge'
import { createNodeHandler } from 'next-gatehouse/node'
import { NextRequest } from 'next/server.js'
import { PAGE, signIn } from '../next/apps.mjs'
import { createBrowser, listen, SECRET, startBackend } from '../support/index.mjs'

export const ROUTES = { protected: ['/account/**'], guestOnly: ['/login'], roles: { '/admin/**': ['admin'] } }

/** `pass`, a redirect's path, or a status. */
export function outcomeOf({ headers, status }) {
  if (headers.has('x-middleware-next')) return 'pass'
  return headers.has('location') ? new URL(headers.get('location')).pathname : status
}

/** `app.questions` lists what the middleware has asked. While `app.fault` is set, it answers in the app's place. */
export async function setupEdge(t, { config: extra, options } = {}) {
  const backend = await startBackend()
  const app = { questions: [], fault: undefined }
  const server = await listen((request, response) => {
    if (request.headers['x-gatehouse-edge']) app.questions.push(request)
    return (app.fault ?? app.handler)(request, response)
  })
  t.after(() => Promise.all([backend.close(), server.close()]))
  const config = { baseUrl: backend.url, secret: SECRET, appUrl: server.url, routes: ROUTES, ...extra }
  Object.assign(app, server, { handler: createNodeHandler(config) })
  const middleware = authMiddleware(config, options)

  function requestOf(browser, path, headers) {
    const all = { ...PAGE.headers, host: `127.0.0.1:${server.port}`, cookie: browser.cookieHeader(), ...headers }
    return new NextRequest(`http://${all.host}${path}`, { headers: all })
  }

  /** Loads a page. The browser takes the answer's cookies. */
  async function load(browser, path, headers) {
    const response = browser.accept(await middleware(requestOf(browser, path, headers)))
    const shown = JSON.stringify([...response.headers]) + (await response.clone().text())
    for (const { accessToken, refreshToken } of backend.issued) {
      assert.ok(!shown.includes(accessToken) && !shown.includes(refreshToken), 'the answer holds a token')
    }
    return response
  }

  const visitor = () => createBrowser(server.url)
  const outcome = async (...call) => outcomeOf(await load(...call))
  return { backend, app, config, middleware, requestOf, load, outcome, visitor, as: (name) => signIn(visitor(), name) }
}

/** Has Next's server seem to be at `origin` until the test ends. */
export function asNextServer(t, origin) {
  Reflect.set(process.env, '__NEXT_PRIVATE_ORIGIN', origin)
  t.after(() => Reflect.deleteProperty(process.env, '__NEXT_PRIVATE_ORIGIN'))
}
