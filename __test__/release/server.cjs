// An app with no dependency but the package.
const { createServer } = require('node:http')
const { defineConfig } = require('next-gatehouse')
const { createNodeHandler } = require('next-gatehouse/node')

const auth = defineConfig({ baseUrl: process.env.API_URL, secret: process.env.AUTH_SECRET })
const server = createServer(createNodeHandler(auth))
server.listen(0, '127.0.0.1', () => console.log(`Serving http://127.0.0.1:${server.address().port}/`))
