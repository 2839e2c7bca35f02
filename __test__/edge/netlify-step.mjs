// Runs one step of Netlify's plugin in the working directory, as Netlify's build calls it.
import path from 'node:path'
import { pathToFileURL } from 'node:url'

const plugin = await import(pathToFileURL(path.resolve('node_modules/@netlify/plugin-nextjs/dist/index.js')))

await plugin[process.argv[2]]({
  constants: { IS_LOCAL: true, PUBLISH_DIR: '.next', NETLIFY_BUILD_VERSION: '37.0.0' },
  netlifyConfig: { build: {}, headers: [], redirects: [], images: { remote_images: [] } },
  featureFlags: {},
  utils: {
    build: {
      failBuild(message, options) {
        throw new Error(message, { cause: options?.error })
      },
    },
  },
})
