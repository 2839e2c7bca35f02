// `npm run build:release [platform…]`: leaves each platform's binary in .work/release, and builds dist/.
import fs from 'node:fs'
import { buildPlatform } from './lib/build-platform.mjs'
import { buildJavaScript, installNodeModules, replaceFile } from './lib/build.mjs'
import { choosePlatforms, RELEASE_DIR, releaseBinary } from './lib/platforms.mjs'
import { main, step } from './lib/run.mjs'

await main(async () => {
  const platforms = choosePlatforms(process.argv.slice(2))
  await step('npm packages', installNodeModules)
  await step('tsc', buildJavaScript)
  fs.mkdirSync(RELEASE_DIR, { recursive: true })
  for (const platform of platforms) {
    const binary = await step(`cargo, for ${platform} (minutes, the first time)`, () => buildPlatform(platform))
    replaceFile(binary, releaseBinary(platform))
    console.log(releaseBinary(platform))
  }
})
