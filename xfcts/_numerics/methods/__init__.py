"""From a panel's scores to estimates: the paper's procedure and the refined one."""
