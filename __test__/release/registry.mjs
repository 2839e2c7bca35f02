// Verdaccio on loopback, behind a front that adds what npm's own registry has: trusted publishing, and a scan.
import assert from 'node:assert/strict'
import fs from 'node:fs'
import http from 'node:http'
import path from 'node:path'
import { pipeline } from 'node:stream'
import { scratch } from '../install/project.mjs'
import { json } from '../support/backend.mjs'
import { startNode } from '../support/next-app.mjs'
import { freePort, listen } from '../support/servers.mjs'
import { program } from './tools.mjs'

const EXCHANGE = '/-/npm/v1/oidc/token/exchange/package/'
const REQUEST_TOKEN = 'the token of the job'
/** Of a private repository, for which npm asks no signing service for provenance. */
const ID_TOKEN = `e30.${Buffer.from('{"repository_visibility":"private"}').toString('base64url')}.unsigned`

async function startVerdaccio() {
  const dir = scratch()
  const config = {
    storage: 'storage',
    auth: { htpasswd: { file: 'htpasswd' } },
    web: { enable: false },
    max_body_size: '100mb',
    log: { type: 'stdout', format: 'pretty', level: 'warn' },
    // It knows no other registry, so it can neither serve nor pass on anything but what a test gives it.
    uplinks: {},
    packages: { '**': { access: '$all', publish: '$authenticated' } },
  }
  fs.writeFileSync(path.join(dir, 'config.yaml'), JSON.stringify(config))
  const address = `127.0.0.1:${await freePort()}`
  const server = await startNode([await program('verdaccio'), '--config', 'config.yaml', '--listen', address], {
    cwd: dir,
  })
  const account = await fetch(`${server.url}/-/user/org.couchdb.user:maintainer`, {
    method: 'PUT',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ name: 'maintainer', password: 'a local password' }),
  })
  return { ...server, token: (await account.json()).token }
}

/**
 * `untrusted` holds the names that a workflow may not publish, `takenForSpam` those that no one may, and `inScan` those
 * that are taken but not yet served. `published` lists the names that were taken, in order.
 */
export async function startRegistry() {
  const verdaccio = await startVerdaccio()
  const [untrusted, takenForSpam, inScan, published, hiddenReads] = [new Set(), new Set(), new Set(), [], []]

  const front = await listen((req, res) => {
    const { pathname } = new URL(req.url, 'http://front')
    const [name] = pathname.replace(EXCHANGE, '/').slice(1).split('/')
    const bearer = req.headers.authorization?.replace(/^Bearer /, '')
    if (pathname === '/-/id-token') return json(res, bearer === REQUEST_TOKEN ? { value: ID_TOKEN } : {})
    if (pathname.startsWith(EXCHANGE)) {
      if (bearer === ID_TOKEN && !untrusted.has(name)) return json(res, { token: verdaccio.token }, 201)
      return json(res, { message: 'No such package' }, 404)
    }
    if (req.method === 'PUT' && takenForSpam.has(name))
      return req.resume().on('end', () => json(res, { error: 'Package name triggered spam detection' }, 403))
    if (req.method === 'GET' && inScan.has(name)) {
      hiddenReads.push(name)
      return json(res, { error: 'Not found' }, 404)
    }
    const options = { method: req.method, path: req.url, headers: req.headers, agent: false }
    const forwarded = http.request(verdaccio.url, options, (answer) => {
      if (req.method === 'PUT' && answer.statusCode === 201) published.push(name)
      pipeline(answer, res.writeHead(answer.statusCode, answer.headers), () => {})
    })
    req.pipe(forwarded.on('error', () => res.destroy()))
  })
  front.server.keepAliveTimeout = 0

  return {
    url: front.url,
    untrusted,
    takenForSpam,
    inScan,
    published,
    hiddenReads,
    /** What `npm login` leaves. */
    login: { [`npm_config_//127.0.0.1:${front.port}/:_authToken`]: verdaccio.token },
    /** What GitHub gives a job that has `id-token: write`. */
    workflow: {
      GITHUB_ACTIONS: 'true',
      ACTIONS_ID_TOKEN_REQUEST_URL: `${front.url}/-/id-token`,
      ACTIONS_ID_TOKEN_REQUEST_TOKEN: REQUEST_TOKEN,
    },
    async packument(name) {
      const response = await fetch(`${verdaccio.url}/${name}`)
      assert.equal(response.status, 200)
      return response.json()
    },
    close: () => Promise.all([front.close(), verdaccio.stop()]),
  }
}
