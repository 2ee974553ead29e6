"""What only training needs: augmentation, the training samples and their loss, and the validation log."""
