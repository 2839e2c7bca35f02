import { createApiClient, defineConfig, presets } from 'next-gatehouse'

export const auth = defineConfig({
  baseUrl: process.env.API_URL,
  secret: process.env.AUTH_SECRET,
  backend: process.env.DJANGO ? presets.simpleJwt() : undefined,
  session: { storage: process.env.STORAGE },
  routes: { protected: ['/account/**'], guestOnly: ['/login'], roles: { '/admin/**': ['admin'] } },
})

export const api = createApiClient(auth)
