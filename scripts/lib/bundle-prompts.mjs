// Puts the prompt library of `gatehouse init` into dist/.
import { bundleLibrary } from './bundle-library.mjs'

const ENTRY = "export { intro, log, outro, password, select, text } from '@clack/prompts'"

export const bundlePrompts = () =>
  bundleLibrary(ENTRY, 'dist/cli/vendor/clack.js', { platform: 'node', target: 'node20' })
