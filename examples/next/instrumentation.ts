export async function register(): Promise<void> {
  if (process.env.NEXT_RUNTIME === 'nodejs') {
    const { startConsuming } = await import('./lib/bus');
    await startConsuming();
  }
}
