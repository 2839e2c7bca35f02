// Serves each configuration in CONFIGS on a port of its own, and prints the origins under the same names.
import { once } from 'node:events'
import http from 'node:http'
import { createNodeHandler } from 'next-gatehouse/node'

const origins = {}
for (const [name, config] of Object.entries(JSON.parse(process.env.CONFIGS))) {
  const handler = createNodeHandler(config)
  const server = http.createServer(handler).on('upgrade', handler.upgrade)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  origins[name] = `http://127.0.0.1:${server.address().port}`
}
console.log(`Serving ${JSON.stringify(origins)}`)
