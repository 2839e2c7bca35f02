import { SECRET, freePort, send, until } from '../support/index.mjs'
import { buildApp } from '../support/next-app.mjs'
import { startNginx } from '../support/nginx.mjs'

/** Three `next start` processes behind nginx. The first serves the API by its route handler, the rest by the fast path. */
export async function startFleet({ backend, store }) {
  const app = await buildApp({ name: 'chaos', from: new URL('app', import.meta.url) })
  const shared = { API_URL: backend.url, AUTH_SECRET: SECRET, STORE: store ? JSON.stringify(store) : '' }

  async function startInstance(index) {
    const port = await freePort()
    const url = `http://127.0.0.1:${port}`
    const isReady = async () => (await send(url, '/ready')).status === 204
    let server
    async function start() {
      server = await app.start({ port, env: { ...shared, FAST_PATH: index > 0 ? String(index) : '' } })
      await until(isReady, { every: 100, timeout: 60_000 })
    }
    await start()
    return { url, port, isReady, start, stop: () => server.stop(), kill: () => process.kill(server.pid, 'SIGKILL') }
  }

  const instances = await Promise.all([0, 1, 2].map(startInstance))
  const servers = instances.map(({ port }) => `server 127.0.0.1:${port} max_fails=0;`)
  const nginx = await startNginx({
    reloadable: true,
    // Shorter than Node's 5 s, so that nginx never sends on a connection that Node is closing.
    http: `upstream app { ${servers.join(' ')} keepalive 32; keepalive_timeout 4s; keepalive_time 2s; }`,
    server: `
      location / {
        proxy_pass http://app;
        proxy_http_version 1.1;
        proxy_set_header Connection '';
        proxy_set_header Host $http_host;
        proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
      }`,
  })
  return { instances, nginx, close: () => Promise.all([nginx, ...instances].map((part) => part.stop())) }
}
