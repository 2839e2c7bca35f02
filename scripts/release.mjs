// The steps of .github/workflows/release.yml.
//   build <platform>   builds dist/ and that platform's binary into the root
//   pack <folder>      packs all platforms' binaries from the root, and prints the tarballs in publishing order
import path from 'node:path'
import { buildPlatform } from './lib/build-platform.mjs'
import { buildJavaScript, installNodeModules, readJson, replaceFile } from './lib/build.mjs'
import { binaryName, TARGETS } from './lib/platforms.mjs'
import { packRelease } from './lib/release.mjs'
import { main, ROOT, step } from './lib/run.mjs'

const binaryOf = (platform) => path.join(ROOT, binaryName(platform))

const COMMANDS = {
  async build(platform) {
    const binary = await step(`cargo, for ${platform}`, () => buildPlatform(platform))
    replaceFile(binary, binaryOf(platform))
  },
  async pack(folder) {
    const { GITHUB_REF_TYPE: type, GITHUB_REF_NAME: tag } = process.env
    const { version } = readJson('package.json')
    if (type === 'tag' && tag !== `v${version}`) throw new Error(`The tag is ${tag}, but package.json says ${version}.`)
    const binaries = Object.fromEntries(Object.keys(TARGETS).map((platform) => [platform, binaryOf(platform)]))
    console.log(Object.values(await packRelease(binaries, path.resolve(folder))).join('\n'))
  },
}

await main(async () => {
  const [command, argument] = process.argv.slice(2)
  if (!Object.hasOwn(COMMANDS, command) || !argument)
    throw new Error('Usage: release.mjs build <platform> | pack <folder>')
  await step('npm packages', installNodeModules)
  await step('tsc', buildJavaScript)
  await COMMANDS[command](argument)
})
