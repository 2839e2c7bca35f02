// `npm run build:release [platform…]`: leaves each platform's binary in .work/release, and builds dist/.
import { buildRelease } from './lib/build-platform.mjs'
import { choosePlatforms, releaseBinary } from './lib/platforms.mjs'
import { main } from './lib/run.mjs'

await main(async () => {
  const platforms = choosePlatforms(process.argv.slice(2))
  await buildRelease(platforms)
  console.log(platforms.map(releaseBinary).join('\n'))
})
