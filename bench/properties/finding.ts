import type { Device } from 'tracefuse';
import type { Backend } from '../targets.ts';

export interface Setting {
  readonly backend: Backend;
  readonly device: Device;
  readonly budgetMs: number;
}

export interface Finding {
  readonly measure: string;
  readonly value: number;
  readonly atMost?: number;
  readonly atLeast?: number;
}

export type Findings = AsyncGenerator<Finding>;
